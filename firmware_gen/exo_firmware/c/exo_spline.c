#include "exo_spline.h"

#define ONE ((int64_t)EXO_STRIDE)

static int64_t times(int64_t value, int64_t fraction)
{
    return exo_round(value * fraction, EXO_PHASE_BITS);
}

/* The width of the interval that starts at a node. */
static int64_t width(const exo_node *node)
{
    return node[1].phase - node[0].phase;
}

/* The mean slope of the interval that starts at a node: at most 2^32 in size. */
static int64_t secant(const exo_node *node)
{
    return (node[1].value - node[0].value) * ONE / width(node);
}

static bool are_valid(const exo_spline_design *design, const int32_t *phases, const int32_t *values, int32_t count)
{
    if (count < 2 || count > EXO_MAX_NODES) {
        return false;
    }
    int32_t earliest = 0;
    for (int32_t i = 0; i < count; i++) {
        if (phases[i] < earliest || phases[i] > EXO_STRIDE || values[i] != exo_limit(values[i], design->full_scale)) {
            return false;
        }
        earliest = phases[i] + EXO_MIN_GAP;
    }
    return true;
}

static void place(exo_node *nodes, const int32_t *phases, const int32_t *values, int32_t count)
{
    for (int32_t i = 0; i < count; i++) {
        nodes[i] = (exo_node){phases[i], values[i], 0};
    }
}

/* Makes room for a new curve, which the next step takes up. */
static exo_node *queue(exo_spline *spline, int32_t count)
{
    spline->has_waiting = true;
    spline->waiting.count = count;
    return spline->waiting.nodes;
}

/* Fritsch and Butland's weighted harmonic mean of the secants on both sides; level at a turning point. */
static int64_t pchip_slope(const exo_node *node)
{
    const int64_t before = secant(node - 1), after = secant(node);
    if (!((before > 0 && after > 0) || (before < 0 && after < 0))) {
        return 0;
    }
    const int64_t for_after = 2 * width(node) + width(node - 1), for_before = width(node) + 2 * width(node - 1);
    const int64_t mean = (for_after * after + for_before * before) / (for_after + for_before);
    /* before * after / mean. Dividing the steeper one first gives a ratio from 1 to 3, which keeps its bits. */
    const bool after_is_steeper = (after > before) == (after > 0);
    return after_is_steeper ? times(before, after * ONE / mean) : times(after, before * ONE / mean);
}

bool exo_spline_set_pchip(const exo_spline_design *design, exo_spline *spline, const int32_t *phases,
                          const int32_t *values, int32_t count)
{
    if (!are_valid(design, phases, values, count)) {
        return false;
    }
    const int32_t closing_gap = phases[0] + EXO_STRIDE - phases[count - 1];
    if (closing_gap == 0 && values[0] == values[count - 1]) {
        count--;
    } else if (closing_gap < EXO_MIN_GAP) {
        return false;
    }
    exo_node *nodes = queue(spline, count + 2);
    place(&nodes[1], phases, values, count);
    nodes[0] = (exo_node){phases[count - 1] - EXO_STRIDE, values[count - 1], 0};
    nodes[count + 1] = (exo_node){phases[0] + EXO_STRIDE, values[0], 0};
    for (int32_t i = 1; i <= count; i++) {
        nodes[i].slope = pchip_slope(&nodes[i]);
    }
    nodes[0].slope = nodes[count].slope;
    nodes[count + 1].slope = nodes[1].slope;
    return true;
}

/* The slopes m solve  w m[i-1] + 2 m[i] + (1-w) m[i+1] = 3 (w secant[i-1] + (1-w) secant[i]),  where w is the
 * later interval's fraction of the two: 0 at the first node and 1 at the last. Every pivot is at least 1.5. */
bool exo_spline_set_natural(const exo_spline_design *design, exo_spline *spline, const int32_t *phases,
                            const int32_t *values, int32_t count)
{
    if (!are_valid(design, phases, values, count)) {
        return false;
    }
    exo_node *nodes = queue(spline, count);
    place(nodes, phases, values, count);
    int32_t upper[EXO_MAX_NODES] = {EXO_STRIDE / 2};
    nodes[0].slope = 3 * secant(nodes) / 2;
    for (int32_t i = 1; i < count; i++) {
        exo_node *node = &nodes[i];
        const bool last = i == count - 1;
        const int64_t share = last ? ONE : width(node) * ONE / (width(node - 1) + width(node));
        const int64_t mean = times(secant(node - 1), share) + (last ? 0 : times(secant(node), ONE - share));
        const int64_t pivot = 2 * ONE - times(upper[i - 1], share);
        upper[i] = (int32_t)((ONE - share) * ONE / pivot);
        node->slope = (3 * mean - times(node[-1].slope, share)) * ONE / pivot;
    }
    for (int32_t i = count - 2; i >= 0; i--) {
        nodes[i].slope -= times(nodes[i + 1].slope, upper[i]);
    }
    return true;
}

bool exo_spline_set_peak(const exo_spline_design *design, exo_spline *spline, int32_t peak, int32_t peak_phase,
                         int32_t rise, int32_t fall)
{
    const int32_t phases[3] = {exo_limit((int64_t)peak_phase - rise, INT32_MAX), peak_phase,
                               exo_limit((int64_t)peak_phase + fall, INT32_MAX)};
    const int32_t values[3] = {0, peak, 0};
    if (!are_valid(design, phases, values, 3)) {
        return false;
    }
    place(queue(spline, 3), phases, values, 3);
    return true;
}

static int32_t evaluate(const exo_curve *curve, int32_t phase, int32_t full_scale)
{
    const exo_node *node = curve->nodes;
    if (curve->count == 0 || phase <= node->phase) {
        return node->value;
    }
    const exo_node *last = &node[curve->count - 1];
    if (phase >= last->phase) {
        return last->value;
    }
    while (phase >= node[1].phase) {
        node++;
    }
    const int64_t along = (phase - node->phase) * ONE / width(node);
    const int64_t rise = node[1].value - node[0].value;
    const int64_t start = times(node[0].slope, width(node)), end = times(node[1].slope, width(node));
    const int64_t square = 3 * rise - 2 * start - end, cube = start + end - 2 * rise;
    const int64_t value = node->value + times(start + times(square + times(cube, along), along), along);
    /* Rounding must not carry a flank with level ends past them: the ankle's torque never changes sign. */
    if (start == 0 && end == 0) {
        return (int32_t)(node->value + exo_clamp(value - node->value, rise < 0 ? rise : 0, rise < 0 ? 0 : rise));
    }
    return exo_limit(value, full_scale);
}

void exo_spline_reset(exo_spline *spline)
{
    spline->blend_left = 0;
    spline->running = false;
}

int32_t exo_spline_step(const exo_spline_design *design, exo_spline *spline, int32_t phase)
{
    if (spline->has_waiting && spline->blend_left == 0) {
        spline->leaving = spline->current;
        spline->current = spline->waiting;
        spline->has_waiting = false;
        spline->blend_left = spline->running ? design->blend_steps : 0;
    }
    spline->running = true;
    phase = (int32_t)exo_clamp(phase, 0, EXO_STRIDE);
    const int32_t value = evaluate(&spline->current, phase, design->full_scale);
    if (spline->blend_left == 0) {
        return value;
    }
    spline->blend_left--;
    const int64_t difference = evaluate(&spline->leaving, phase, design->full_scale) - value;
    return value + (int32_t)(difference * spline->blend_left / design->blend_steps);
}
