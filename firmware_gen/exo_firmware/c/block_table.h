/* Every block behind one signature, for the self-test and the Python runtime. Applications need only blocks.h. */
#ifndef BLOCK_TABLE_H
#define BLOCK_TABLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    size_t state_bytes;
    int32_t input_bits, output_bits, parameter_bits[3]; /* fraction bits */
    void (*init)(void *state);
    void (*reset)(void *state);
    int32_t (*step)(void *state, int32_t sample);
    bool (*set)(void *state, const int32_t *parameters, int32_t count); /* false if they are refused */
} exo_block;

/* The setter of a block that has no parameters. */
static inline bool exo_refuse(void *state, const int32_t *parameters, int32_t count)
{
    (void)state, (void)parameters, (void)count;
    return false;
}

/* NULL if there is no block of that name. */
const exo_block *exo_find_block(const char *name);

#endif
