/* Reads the weights and then samples from standard input, and writes the estimates. */
#define _POSIX_C_SOURCE 200112L
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "network.h"

int main(void)
{
    void *state, *weights;
    if (posix_memalign(&state, 64, sizeof(exo_history)) || posix_memalign(&weights, 64, NETWORK_WEIGHT_BYTES) ||
        fread(weights, NETWORK_WEIGHT_BYTES, 1, stdin) != 1) {
        return 1;
    }
    memset(state, 0, sizeof(exo_history));
    float inputs[2 * NETWORK_INPUTS], outputs[2 * NETWORK_OUTPUTS];
    const exo_engine engine = {state, weights, inputs, outputs};
    const exo_kernel kernel = exo_usable_kernel(0);
    exo_read_weights(weights);
    while (fread(inputs, sizeof inputs, 1, stdin) == 1) {
        kernel.step(&engine);
        fwrite(outputs, sizeof outputs, 1, stdout);
    }
    fprintf(stderr, "%s\n", kernel.name);
    free(state);
    free(weights);
    return 0;
}
