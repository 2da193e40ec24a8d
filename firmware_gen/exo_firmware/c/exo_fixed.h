/* Integer arithmetic that all the blocks share.
 *
 * "Qn" means that an integer counts units of 2^-n. No operation here or in the blocks can overflow: inputs
 * saturate first, and the generator leaves the headroom that the rest needs. */
#ifndef EXO_FIXED_H
#define EXO_FIXED_H

#include <stdbool.h>
#include <stdint.h>

/* C99 leaves the right shift of a negative number to the compiler. This code needs it to round down. */
typedef char exo_right_shift_must_round_down[(INT64_C(-3) >> 1) == -2 ? 1 : -1];

static inline int64_t exo_clamp(int64_t value, int64_t low, int64_t high)
{
    return value < low ? low : value > high ? high : value;
}

/* Saturates to +-limit. */
static inline int32_t exo_limit(int64_t value, int32_t limit)
{
    return (int32_t)exo_clamp(value, -limit, limit);
}

/* value / 2^bits, rounding half up. Needs |value| <= 2^62 and bits from 0 to 62. */
static inline int64_t exo_round(int64_t value, int32_t bits)
{
    return (value + ((INT64_C(1) << bits) >> 1)) >> bits;
}

/* value times an unsigned Q32 fraction, rounding down. Two 32-bit multiplications; exact for any value. */
static inline int64_t exo_times_fraction(int64_t value, uint32_t fraction)
{
    const uint64_t low = (uint64_t)(uint32_t)value * fraction;
    return (value >> 32) * (int64_t)fraction + (int64_t)(low >> 32);
}

#endif
