/* Validates the sensors' samples, and makes the values that the control law reads. */
#ifndef EXO_INPUTS_H
#define EXO_INPUTS_H

#include "exo_device.h"

typedef struct {
    exoloop_fault fault;
    int signal; /* -1 if no one signal is to blame */
} exo_trouble;

/* A signal's latest sample, even if it is stale. */
typedef struct {
    bool received; /* at any time since exoloop_begin */
    double value;  /* NaN if there is none, or it is outside its range */
    double age_s;
    exoloop_fault fault;
} exo_reading;

void exo_inputs_begin(void);

/* Fills values[EXO_VALUES], which are fit for use only if there is no trouble. A signal never received is
 * reported only if nothing else is wrong. */
exo_trouble exo_inputs_step(const exoloop_inputs *inputs, uint32_t now_us, uint32_t gap_us, double *values);

/* As exo_inputs_step last found it. */
const exo_reading *exo_inputs_reading(int signal);

#endif
