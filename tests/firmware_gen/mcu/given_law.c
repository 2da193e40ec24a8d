/* In place of exo_moment.c: each joint asks for what its torque sensor reads, so a test can ask for any torque. */
#include "exo_law.h"

void exo_law_begin(void) {}

void exo_law_reset(void) {}

bool exo_law_step(const exo_tick *tick, double *wanted_nm)
{
    for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
        wanted_nm[joint] = tick->values[exo_assistances[joint].torque_sensor];
    }
    return true;
}
