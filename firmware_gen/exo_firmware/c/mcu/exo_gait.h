/* Follows both legs through their strides: exo_gait_feet.c from the feet, or exo_gait_network.c from a network. */
#ifndef EXO_GAIT_H
#define EXO_GAIT_H

#include "exo_law.h"

#define EXO_NO_MODE (-1)

typedef struct {
    double phase;          /* from heel strike, or NaN if there is none */
    double share;          /* its torque scale, from 0 to 1 */
    bool struck, faltered; /* in this step: a heel strike; a stumble or a late toe-off */
} exo_stride;

typedef struct {
    exo_stride legs[2];
    int mode;     /* that the network sees; from EXOLOOP_MODES up, one that has no spline */
    bool waiting; /* for the network's history to fill */
    bool failed;
} exo_gait;

void exo_gait_begin(void);
void exo_gait_reset(void);
const exo_gait *exo_gait_step(const exo_tick *tick);

#endif
