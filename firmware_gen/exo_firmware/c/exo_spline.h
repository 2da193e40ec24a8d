/* Curves over a stride, as tables of cubic Hermite nodes that are fitted here, in integers.
 *
 * Phases are Q26, from 0 to EXO_STRIDE. Values are at most 2^24 in size. Every setter returns false, and changes
 * nothing, for a value beyond full_scale, a phase outside the stride, or nodes less than EXO_MIN_GAP apart.
 * Setters and steps share state: do not let one interrupt the other. */
#ifndef EXO_SPLINE_H
#define EXO_SPLINE_H

#include "exo_fixed.h"

#define EXO_PHASE_BITS 26
#define EXO_STRIDE (INT32_C(1) << EXO_PHASE_BITS)
#define EXO_MIN_GAP (EXO_STRIDE / 128)
#define EXO_MAX_NODES 32

typedef struct {
    int32_t full_scale, blend_steps;
} exo_spline_design;

typedef struct {
    int32_t phase, value;
    int64_t slope; /* value per stride, under 2^34 in size */
} exo_node;

typedef struct {
    exo_node nodes[EXO_MAX_NODES + 2]; /* a cyclic curve repeats a node beyond each end */
    int32_t count;
} exo_curve;

/* All zero is a valid state: a curve that is zero everywhere. */
typedef struct {
    exo_curve leaving, current, waiting;
    int32_t blend_left;
    bool running, has_waiting;
} exo_spline;

/* Ends any fade: the curve that was set last applies at once, as will one set before the next step. */
void exo_spline_reset(exo_spline *spline);

/* Shape-preserving and cyclic. Nodes at both 0 and EXO_STRIDE are one node, and must have one value. */
bool exo_spline_set_pchip(const exo_spline_design *design, exo_spline *spline, const int32_t *phases,
                          const int32_t *values, int32_t count);

/* No curvature at the end nodes, and level beyond them. */
bool exo_spline_set_natural(const exo_spline_design *design, exo_spline *spline, const int32_t *phases,
                            const int32_t *values, int32_t count);

/* Zero, but for one peak whose flanks have level ends. */
bool exo_spline_set_peak(const exo_spline_design *design, exo_spline *spline, int32_t peak, int32_t peak_phase,
                         int32_t rise, int32_t fall);

/* The phase saturates to the stride and the result to full_scale. Products round half up, quotients to zero.
 * A new curve fades in linearly over blend_steps. One that is set during a fade waits for its end. */
int32_t exo_spline_step(const exo_spline_design *design, exo_spline *spline, int32_t phase);

#endif
