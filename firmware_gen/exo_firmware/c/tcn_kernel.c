/* One step of a causal TCN for both legs. It is compiled once for each instruction set.
 *
 * The time goes into fetching weights, so each fetch is put to as much use as it can be. A weight of the newest
 * tap serves both legs. The other taps meet samples that are known a step early, so each of their weights serves
 * both legs for this step and the next. Half of the layers do that on even steps and half on odd ones, which
 * keeps all steps equally long. */
#include <string.h>

#include "network_layers.h"
#include "tcn_activations.h"
#include "tcn_vector.h"

#define PER_PANEL (TCN_PANEL / TCN_LANES)
#define MAX_TILE (TCN_TILE_OF_TWO * PER_PANEL) /* in vectors; a tile of four is never the larger */
#define LAYER_NORM_EPSILON 1e-5f

#if TCN_WEIGHT_BITS == 16
typedef int16_t weight;
#define LOAD_WEIGHTS(address) tcn_widen(address)
#else
typedef float weight;
#define LOAD_WEIGHTS(address) (*(const tcn_vector *)(address))
#endif

/* One time step of both legs' channels. */
typedef union {
    float leg[TCN_LEGS][TCN_MAX_WIDTH];
    tcn_vector vectors[TCN_LEGS][TCN_MAX_WIDTH / TCN_LANES];
} frame;

/* A layer's input history. */
typedef struct {
    float *slots;
    int32_t width, length, newest;
} ring;

static inline int32_t padded(int32_t channels)
{
    return (channels + TCN_PANEL - 1) / TCN_PANEL * TCN_PANEL;
}

static inline const void *at(const exo_engine *engine, int32_t offset)
{
    return (const char *)engine->weights + offset;
}

/* The first leg's channels, so many steps ago; the second leg's follow. */
static inline float *ago(const ring *history, int32_t steps)
{
    const int32_t slot = history->newest - steps;
    return history->slots + (slot < 0 ? slot + history->length : slot) * TCN_LEGS * history->width;
}

/* sums[column][channel] += weights[input][channel] * columns[column][input], for `panels` panels. */
TCN_INLINE void multiply(tcn_vector sums[][MAX_TILE], const weight *weights, ptrdiff_t panel_size, int panels,
                         const float *const *columns, int column_count, int32_t inputs)
{
    TCN_UNROLL_TWICE for (ptrdiff_t input = 0; input < inputs; input++, weights += TCN_PANEL) {
        TCN_UNROLL for (int panel = 0; panel < panels; panel++) {
            TCN_FETCH_AHEAD(weights + panel * panel_size);
            TCN_UNROLL for (int part = 0; part < PER_PANEL; part++) {
                const tcn_vector loaded = LOAD_WEIGHTS(weights + panel * panel_size + part * TCN_LANES);
                TCN_UNROLL for (int column = 0; column < column_count; column++) {
                    sums[column][panel * PER_PANEL + part] += loaded * columns[column][input];
                }
            }
        }
    }
}

/* The past taps' sums for some panels: this step's into `out`, and the next step's into the state. */
TCN_INLINE void past_tile(const exo_engine *engine, const tcn_layer *layer, const ring *history, frame *out,
                          int32_t first, int panels)
{
    const ptrdiff_t tap_size = layer->inputs * TCN_PANEL, panel_size = (layer->taps - 1) * tap_size;
    const weight *weights = (const weight *)at(engine, layer->past) + first * panel_size;
    tcn_vector sums[2 * TCN_LEGS][MAX_TILE] = {0};
    for (int32_t lag = (layer->taps - 1) * layer->dilation; lag > 0; lag -= layer->dilation, weights += tap_size) {
        const float *now = ago(history, lag), *next = ago(history, lag - 1);
        const float *const columns[] = {now, now + history->width, next, next + history->width};
        multiply(sums, weights, panel_size, panels, columns, 2 * TCN_LEGS, layer->inputs);
    }
    TCN_UNROLL for (int leg = 0; leg < TCN_LEGS; leg++) {
        tcn_vector *ahead = (tcn_vector *)&engine->state->values[layer->ahead + leg * padded(layer->outputs)];
        TCN_UNROLL for (int part = 0; part < panels * PER_PANEL; part++) {
            out->vectors[leg][first * PER_PANEL + part] = sums[leg][part];
            ahead[first * PER_PANEL + part] = sums[TCN_LEGS + leg][part];
        }
    }
}

/* Completes some panels of `out`, which holds the past taps' sums, with the newest tap and the bias. */
TCN_INLINE void present_tile(const exo_engine *engine, const tcn_layer *layer, const frame *in, frame *out,
                             int32_t first, int panels)
{
    const ptrdiff_t panel_size = layer->inputs * TCN_PANEL;
    const weight *weights = (const weight *)at(engine, layer->present) + first * panel_size;
    const tcn_vector *bias = at(engine, layer->bias), *unit = at(engine, layer->unit);
    const float *const columns[] = {in->leg[0], in->leg[1]};
    tcn_vector sums[TCN_LEGS][MAX_TILE] = {0};
    multiply(sums, weights, panel_size, panels, columns, TCN_LEGS, layer->inputs);
    TCN_UNROLL for (int leg = 0; leg < TCN_LEGS; leg++) {
        TCN_UNROLL for (int part = 0; part < panels * PER_PANEL; part++) {
            const int32_t index = first * PER_PANEL + part;
            out->vectors[leg][index] = (out->vectors[leg][index] + sums[leg][part]) * unit[index] + bias[index];
        }
    }
}

/* Records `in`, and leaves the past taps' sums in `out`. */
static void sum_past(const exo_engine *engine, int32_t index, const frame *in, frame *out)
{
    const tcn_layer *layer = &tcn_layers[index];
    exo_history *state = engine->state;
    const int32_t length = (layer->taps - 1) * layer->dilation + 1, width = padded(layer->outputs);
    state->newest[index] = (state->newest[index] + 1) % (uint32_t)length;
    const ring history = {&state->values[layer->ring], padded(layer->inputs), length, (int32_t)state->newest[index]};
    for (int leg = 0; leg < TCN_LEGS; leg++) {
        memcpy(ago(&history, 0) + leg * history.width, in->leg[leg], (size_t)history.width * sizeof(float));
    }
    if (layer->turn != state->turn) {
        for (int leg = 0; leg < TCN_LEGS; leg++) {
            memcpy(out->leg[leg], &state->values[layer->ahead + leg * width], (size_t)width * sizeof(float));
        }
        return;
    }
    int32_t panel = 0;
    for (; TCN_TILE_OF_FOUR > 1 && panel + TCN_TILE_OF_FOUR <= width / TCN_PANEL; panel += TCN_TILE_OF_FOUR) {
        past_tile(engine, layer, &history, out, panel, TCN_TILE_OF_FOUR);
    }
    for (; panel < width / TCN_PANEL; panel++) {
        past_tile(engine, layer, &history, out, panel, 1);
    }
}

static void normalise(float *channels, int32_t count, const float *gain)
{
    const float *offset = gain + padded(count);
    float sum = 0.0f, squares = 0.0f;
    for (int32_t i = 0; i < count; i++) {
        sum += channels[i];
    }
    const float mean = sum / (float)count;
    for (int32_t i = 0; i < count; i++) {
        squares += (channels[i] - mean) * (channels[i] - mean);
    }
    const float scale = 1.0f / sqrtf(squares / (float)count + LAYER_NORM_EPSILON);
    for (int32_t i = 0; i < padded(count); i++) {
        channels[i] = (channels[i] - mean) * scale * gain[i] + offset[i];
    }
}

static void convolve(const exo_engine *engine, int32_t index, const frame *in, frame *out)
{
    const tcn_layer *layer = &tcn_layers[index];
    const int32_t panels = padded(layer->outputs) / TCN_PANEL;
    if (layer->taps > 1) {
        sum_past(engine, index, in, out);
    } else {
        memset(out, 0, sizeof *out);
    }
    int32_t panel = 0;
    for (; TCN_TILE_OF_TWO > 1 && panel + TCN_TILE_OF_TWO <= panels; panel += TCN_TILE_OF_TWO) {
        present_tile(engine, layer, in, out, panel, TCN_TILE_OF_TWO);
    }
    for (; panel < panels; panel++) {
        present_tile(engine, layer, in, out, panel, 1);
    }
    for (int leg = 0; TCN_HAS_LAYER_NORM && layer->norm != TCN_NONE && leg < TCN_LEGS; leg++) {
        normalise(out->leg[leg], layer->outputs, at(engine, layer->norm));
    }
}

static void activate(frame *values, int32_t channels)
{
    for (int leg = 0; leg < TCN_LEGS; leg++) {
        for (int32_t i = 0; i < padded(channels); i++) {
            values->leg[leg][i] = TCN_ACTIVATION(values->leg[leg][i]);
        }
    }
}

static void run_block(const exo_engine *engine, const tcn_block *block, frame *signal)
{
    const int32_t channels = tcn_layers[block->conv2].outputs;
    frame middle, end;
    convolve(engine, block->conv1, signal, &middle);
    activate(&middle, tcn_layers[block->conv1].outputs);
    convolve(engine, block->conv2, &middle, &end);
    activate(&end, channels);
    const frame *skipped = signal;
    if (block->skip != TCN_NONE) {
        convolve(engine, block->skip, signal, &middle);
        skipped = &middle;
    }
    for (int leg = 0; leg < TCN_LEGS; leg++) {
        for (int32_t i = 0; i < padded(channels) / TCN_LANES; i++) {
            signal->vectors[leg][i] = end.vectors[leg][i] + skipped->vectors[leg][i];
        }
    }
    activate(signal, channels);
}

void TCN_NAME(tcn_step)(const exo_engine *engine)
{
    const uint64_t callers_mode = tcn_float_mode();
    tcn_set_float_mode(callers_mode | TCN_FLUSH_DENORMALS);
    const float *center = at(engine, TCN_CENTER), *gain = at(engine, TCN_GAIN);
    frame signal = {0}, result;
    for (int leg = 0; leg < TCN_LEGS; leg++) {
        for (int i = 0; i < NETWORK_INPUTS; i++) {
            const float value = (engine->inputs[leg * NETWORK_INPUTS + i] - center[i]) * gain[i];
            signal.leg[leg][i] = value + (value - value); /* infinity becomes NaN, which no activation hides */
        }
    }
    for (const tcn_block *block = tcn_blocks; block->conv1 != TCN_NONE; block++) {
        run_block(engine, block, &signal);
    }
    convolve(engine, TCN_HEAD, &signal, &result);
    for (int leg = 0; leg < TCN_LEGS; leg++) {
        memcpy(&engine->outputs[leg * NETWORK_OUTPUTS], result.leg[leg], NETWORK_OUTPUTS * sizeof(float));
    }
    engine->state->turn ^= 1u;
    tcn_set_float_mode(callers_mode);
}

void TCN_NAME(tcn_read)(const void *weights)
{
    const volatile tcn_vector *vectors = weights;
    TCN_UNROLL for (size_t i = 0; i < NETWORK_WEIGHT_BYTES / sizeof(tcn_vector); i++) {
        (void)vectors[i];
    }
}
