/* Drives each named block with extreme inputs and parameters, valid or not. For each it prints the size of its
 * state, how many sets of parameters it accepted, and a hash of every output. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "block_table.h"

enum { ROUNDS = 400, STEPS = 50, MOST_PARAMETERS = 70, STRIDE = 1 << 26, GAP = STRIDE / 128 };

static uint32_t next(void)
{
    static uint64_t seed = 1;
    seed = seed * UINT64_C(6364136223846793005) + 1442695040888963407u;
    return (uint32_t)(seed >> 32);
}

static int32_t any(void)
{
    static const int32_t edges[] = {INT32_MIN, INT32_MAX, 0, -1};
    const uint32_t kind = next() % 8;
    if (kind < 4) {
        return edges[kind];
    }
    const int64_t value = (int64_t)next() + INT32_MIN;
    return (int32_t)(value >> next() % 32);
}

/* Nodes as close or as far as they may be, that swing over the whole range: the steepest curves there are. */
static int32_t steep_nodes(int32_t *parameters)
{
    const int32_t count = 2 + (int32_t)(next() % 31), wide_at = (int32_t)(next() % 32);
    for (int32_t i = 0; i < count; i++) {
        parameters[i] = i * GAP + (i > wide_at ? STRIDE - count * GAP : 0);
        parameters[count + i] = ((int32_t)(next() % 3) - 1) * ((1 << 24) - 1);
    }
    return 2 * count;
}

/* Halves the parameters until they are accepted, which lands them near their limits. */
static bool set_largest(const exo_block *block, void *state, int32_t *parameters, int32_t count)
{
    for (int attempt = 0; attempt < 31; attempt++) {
        if (block->set(state, parameters, count)) {
            return true;
        }
        for (int32_t i = 0; i < count; i++) {
            parameters[i] /= 2;
        }
    }
    return false;
}

static void abuse(const exo_block *block)
{
    void *state = malloc(block->state_bytes);
    uint32_t hash = 0, accepted = 0;
    block->init(state);
    for (int round = 0; round < ROUNDS; round++) {
        int32_t parameters[MOST_PARAMETERS], peak[4] = {any(), STRIDE / 2, GAP, STRIDE / 2};
        for (int i = 0; i < MOST_PARAMETERS; i++) {
            parameters[i] = any();
        }
        accepted += set_largest(block, state, parameters, (int32_t)(next() % (round % 4 ? 5 : MOST_PARAMETERS)));
        accepted += set_largest(block, state, peak, 4);
        accepted += block->set(state, parameters, steep_nodes(parameters));
        const int32_t held = any();
        for (int step = 0; step < STEPS; step++) {
            const int32_t samples[] = {held, step % 2 ? INT32_MAX : INT32_MIN, any(), step * (STRIDE / STEPS)};
            hash = hash * 31 + (uint32_t)block->step(state, samples[round / 20 % 4]);
        }
        if (round % 97 == 0) {
            block->reset(state);
        }
    }
    printf("%zu %" PRIu32 " %" PRIu32 "\n", block->state_bytes, accepted, hash);
    free(state);
}

int main(int count, char **names)
{
    for (int i = 1; i < count; i++) {
        abuse(exo_find_block(names[i]));
    }
    return 0;
}
