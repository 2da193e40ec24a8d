/* How a layer lies in the weights and in the state.
 *
 * Output channels come in panels of 16, padded with zeros, so that every instruction set reads the same weights
 * from front to back. */
#ifndef TCN_LAYER_H
#define TCN_LAYER_H

#include <stdint.h>

#define TCN_PANEL 16
#define TCN_LEGS 2
#define TCN_NONE (-1)

typedef struct {
    int32_t inputs, outputs, taps, dilation;
    uint32_t turn; /* 0 or 1: on which steps it works through its past taps */

    /* Offsets in the state, in floats. */
    int32_t ring;  /* [(taps - 1) * dilation + 1][leg][padded input] */
    int32_t ahead; /* [leg][padded output]: the past taps' sums for the next step */

    /* Offsets in the weights, in bytes. */
    int32_t past;    /* [panel][taps - 1, oldest first][input][16] */
    int32_t present; /* [panel][input][16] */
    int32_t bias;    /* float [padded output] */
    int32_t unit;    /* float [padded output]: what one count of a 16-bit weight is worth */
    int32_t norm;    /* float [gain, offset][padded output], or TCN_NONE */
} tcn_layer;

/* Indices of layers. skip is TCN_NONE where the input is added as it is. */
typedef struct {
    int32_t conv1, conv2, skip;
} tcn_block;

#endif
