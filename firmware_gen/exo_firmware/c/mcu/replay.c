/* Plays recorded steps through the library. It reads the wearer's mass and then questions, and writes answers. */
#include "replay.h"

#include "exoloop.h"

enum { NOTHING, ARM, STOP, TRIP, FIRST_MODE };

typedef struct {
    uint32_t now_us;
    int32_t command;
    float values[EXOLOOP_ALL_SIGNALS];
    uint32_t heard_us[EXOLOOP_ALL_SIGNALS], heard[EXOLOOP_ALL_SIGNALS];
} question;

static void obey(int32_t command)
{
    if (command == ARM) {
        exoloop_arm();
    } else if (command == STOP) {
        exoloop_stop();
    } else if (command == TRIP) {
        exoloop_trip();
#ifdef EXOLOOP_MODES
    } else if (command >= FIRST_MODE) {
        exoloop_set_mode(command - FIRST_MODE);
#endif
    }
}

void replay(void)
{
    static exoloop_inputs inputs;
    static exoloop_outputs outputs;
    static question asked;
    float mass_kg = 0;
    replay_read(&mass_kg, sizeof mass_kg);
    exoloop_begin(mass_kg);
    while (replay_read(&asked, sizeof asked)) {
        for (int signal = 0; signal < EXOLOOP_ALL_SIGNALS; signal++) {
            if (asked.heard[signal]) {
                exoloop_put(&inputs, (exoloop_signal)signal, asked.values[signal], asked.heard_us[signal]);
            }
        }
        obey(asked.command);
        const uint32_t before = replay_clock();
        exoloop_step(&inputs, asked.now_us, &outputs);
        const int32_t answer[] = {(int32_t)(replay_clock() - before), outputs.enabled, (int32_t)outputs.state,
                                  (int32_t)outputs.fault, outputs.signal};
        replay_write(answer, sizeof answer);
        replay_write(outputs.torque_nm, sizeof outputs.torque_nm);
        replay_write(outputs.wanted_nm, sizeof outputs.wanted_nm);
        for (int joint = 0; joint < EXOLOOP_JOINTS; joint++) {
            const int32_t limited_by = (int32_t)outputs.limited_by[joint]; /* an enum's size depends on the target */
            replay_write(&limited_by, sizeof limited_by);
        }
        const int32_t foot_sensed[] = {outputs.foot_sensed[0], outputs.foot_sensed[1]};
        replay_write(foot_sensed, sizeof foot_sensed);
        replay_write(outputs.contact_delay_s, sizeof outputs.contact_delay_s);
#if EXOLOOP_ESTIMATES
        replay_write(outputs.estimates, sizeof outputs.estimates);
#endif
    }
}
