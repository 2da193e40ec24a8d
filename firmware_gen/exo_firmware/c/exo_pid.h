/* A PID with a filtered derivative and anti-windup. */
#ifndef EXO_PID_H
#define EXO_PID_H

#include "exo_fixed.h"

typedef struct {
    int32_t kp, ki, kd;
} exo_gains;

typedef struct {
    int32_t full_scale, limit; /* of the error and of the output; both at most 2^29 */
    int32_t guard_bits;        /* the sums have this many more fraction bits than the samples */
    int32_t smoothing;         /* Q30: the fraction of the gap that the derivative's low-pass closes in a step */
    exo_gains most;            /* each at most 2^30 */
    exo_gains shift;           /* from each gain's product to the sums' format */
} exo_pid_design;

typedef struct {
    int64_t integral; /* in units of the output, so that a new ki causes no jump */
    exo_gains gains;
    int32_t smoothed;
    bool running;
} exo_pid;

void exo_pid_reset(exo_pid *pid);

/* False, and no change, unless each gain is from zero to its most. A ki of zero clears the integral. */
bool exo_pid_set_gains(const exo_pid_design *design, exo_pid *pid, exo_gains gains);

/* Sums in 64 bits, rounds half up, saturates. The integral grows only until the output reaches its limit.
 * The first step after a reset has no derivative. */
int32_t exo_pid_step(const exo_pid_design *design, exo_pid *pid, int32_t error);

#endif
