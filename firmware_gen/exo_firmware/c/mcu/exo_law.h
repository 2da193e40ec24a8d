/* What the device's control law provides. It only proposes torques: exoloop.c decides. */
#ifndef EXO_LAW_H
#define EXO_LAW_H

#include "exo_device.h"

typedef struct {
    uint64_t index; /* steps since exoloop_begin */
    double now_s, mass_kg;
    double values[EXO_VALUES];
    double sent_nm[EXOLOOP_JOINTS]; /* by the step before */
} exo_tick;

void exo_law_begin(void);

/* Forgets the past. */
void exo_law_reset(void);

/* Returns false while it has no torque to give. A torque of NaN says that it has failed. */
bool exo_law_step(const exo_tick *tick, double *wanted_nm);

#endif
