/* A sketch that knows only the control law's signals, and gives them by number. */
#include <assert.h>

#include "exoloop.h"
#include "replay.h"

void replay(void)
{
    static exoloop_inputs inputs;
    static exoloop_outputs outputs;
    assert(EXOLOOP_SIGNALS == 10 && EXOLOOP_RIGHT_THIGH_IMU_GYRO_Z_RAD_S == 9);
    assert(exoloop_begin(70) && exoloop_arm());
    for (uint32_t now_us = 0; now_us < 3000000; now_us += EXOLOOP_PERIOD_US) {
        for (int signal = 0; signal < EXOLOOP_SIGNALS; signal++) {
            exoloop_put(&inputs, (exoloop_signal)signal, 0, now_us);
        }
        exoloop_step(&inputs, now_us, &outputs);
    }
    assert(outputs.state == EXOLOOP_ON && outputs.torque_nm[0] != 0);
    assert(!outputs.foot_sensed[0] && !outputs.foot_sensed[1]);
}
