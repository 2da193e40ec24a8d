/* Activations with no calls and no branches, so that loops over them become vector code. Each keeps a NaN. */
#ifndef TCN_ACTIVATIONS_H
#define TCN_ACTIVATIONS_H

#include <math.h>
#include <stdint.h>

/* e^x for x <= 0, within 3e-7. Anything under -80, and NaN, counts as -80. */
static inline float tcn_decay(float x)
{
    const float bounded = x > -80.0f ? x : -80.0f;
    const int32_t twos = (int32_t)(bounded * 1.44269504f - 0.5f);
    const float rest = bounded - (float)twos * 0.693147181f;
    const float tail = 1.0f / 24 + rest * (1.0f / 120 + rest * (1.0f / 720));
    const union {
        int32_t bits;
        float value;
    } power = {(twos + 127) * (INT32_C(1) << 23)};
    return power.value * (1.0f + rest * (1.0f + rest * (0.5f + rest * (1.0f / 6 + rest * tail))));
}

static inline float tcn_relu(float x)
{
    return x < 0.0f ? 0.0f : x;
}

static inline float tcn_elu(float x)
{
    const float negative = tcn_decay(-fabsf(x)) - 1.0f;
    return x < 0.0f ? negative : x;
}

static inline float tcn_swish(float x)
{
    const float decay = tcn_decay(-fabsf(x));
    return x * (x < 0.0f ? decay : 1.0f) / (1.0f + decay);
}

/* The form with erf, by formula 7.1.26 of Abramowitz and Stegun. */
static inline float tcn_gelu(float x)
{
    const float t = 1.0f / (1.0f + 0.3275911f * 0.707106781f * fabsf(x));
    const float series = 0.254829592f + t * (-0.284496736f + t * (1.421413741f + t * (-1.453152027f + t * 1.061405429f)));
    const float tail = 0.5f * t * series * tcn_decay(-0.5f * x * x);
    return x * (x < 0.0f ? tail : 1.0f - tail);
}

#endif
