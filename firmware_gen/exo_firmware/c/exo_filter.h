/* Low-pass filters as cascades of state-variable sections with trapezoidal integrators.
 *
 * The response is that of the bilinear transform, as in SciPy. Unlike a direct-form biquad, a section's gain at
 * rest is exactly one whatever the rounding of its coefficients, and low cut-offs cost it little precision. */
#ifndef EXO_FILTER_H
#define EXO_FILTER_H

#include "exo_fixed.h"

/* The states have this many more fraction bits than the samples. */
#define EXO_FILTER_GUARD_BITS 24

/* Unsigned Q32. With g = tan(pi cutoff / rate) and damping k: a1 = 1 / (1 + g (g + k)), a2 = g a1, a3 = g a2.
 * A first-order section has a2 = 0 and a3 = g / (1 + g). */
typedef struct {
    uint32_t a1, a2, a3;
} exo_section;

typedef struct {
    int64_t band, low;
} exo_section_state;

/* In and out in one format. Products round down in the guard bits; the output rounds half up. */
int32_t exo_filter_step(const exo_section *sections, exo_section_state *states, int32_t count, int32_t sample);

#endif
