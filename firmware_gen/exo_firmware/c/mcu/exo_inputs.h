/* Validates the sensors' samples, and makes the values that the control law reads. */
#ifndef EXO_INPUTS_H
#define EXO_INPUTS_H

#include "exo_device.h"

typedef struct {
    exoloop_fault fault;
    int signal; /* -1 if no one signal is to blame */
} exo_trouble;

void exo_inputs_begin(void);

/* Fills values[EXO_VALUES], which are fit for use only if there is no trouble. A signal never received is
 * reported only if nothing else is wrong. */
exo_trouble exo_inputs_step(const exoloop_inputs *inputs, uint32_t now_us, uint32_t gap_us, double *values);

#endif
