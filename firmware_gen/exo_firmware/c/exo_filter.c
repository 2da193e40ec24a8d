#include "exo_filter.h"

int32_t exo_filter_step(const exo_section *sections, exo_section_state *states, int32_t count, int32_t sample)
{
    int64_t signal = sample * (INT64_C(1) << EXO_FILTER_GUARD_BITS);
    for (int32_t i = 0; i < count; i++) {
        const exo_section *section = &sections[i];
        exo_section_state *state = &states[i];
        const int64_t gap = signal - state->low;
        const int64_t band = exo_times_fraction(state->band, section->a1) + exo_times_fraction(gap, section->a2);
        signal = state->low + exo_times_fraction(state->band, section->a2) + exo_times_fraction(gap, section->a3);
        state->band = 2 * band - state->band;
        state->low = 2 * signal - state->low;
    }
    return exo_limit(exo_round(signal, EXO_FILTER_GUARD_BITS), INT32_MAX);
}
