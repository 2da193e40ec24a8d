/* The limits that follow this step's samples. They hold for any control law. */
#ifndef EXO_BOUNDS_H
#define EXO_BOUNDS_H

#include "exo_law.h"

typedef struct {
    double torque_nm;
    exoloop_limit by;
} exo_bounded;

void exo_bounds_begin(void);

/* Call on each step, armed or not, after exo_inputs_step. */
void exo_bounds_step(const exo_tick *tick, double step_s);

exo_bounded exo_bounds_apply(int joint, double torque_nm);

/* A foot that is not sensed may well be in stance. */
bool exo_bounds_in_stance(int joint);

/* Fills foot_sensed and contact_delay_s. */
void exo_bounds_report(exoloop_outputs *outputs);

#endif
