/* Gives every prefix of each line of standard input to each reader, in memory of exactly its size. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "exo_wire.h"

int main(void)
{
    static double values[256];
    static exo_feed feeds[8];
    static const uint8_t steady = 1;
    static const double commands_nm[8] = {1e308, -1e308, 3.0};
    exo_motor motors[8];
    for (int index = 0; index < 8; index++) {
        motors[index] = (exo_motor){&steady, 0.1};
    }
    exo_wire wire = {values, motors, feeds, commands_nm, NULL, 0.0, false};
    long taken = 0;
    for (char line[1024]; fgets(line, sizeof line, stdin);) {
        for (size_t size = 1; size < strlen(line); size++) {
            char *const exact = memcpy(malloc(size), line, size), *const ended = memcpy(calloc(size + 1, 1), line, size);
            wire.out = malloc(size);
            for (int32_t framing = 0; framing < 3; framing++) {
                taken += exo_sift(&wire, 0, framing, (uint8_t *)exact, (int32_t)size, 1.0) < (int32_t)size;
            }
            taken += exo_hear_text(&wire, 0, ended, (int32_t)size, 1.0);
            free(exact), free(ended), free(wire.out);
        }
    }
    wire.out = malloc(8 * EXO_LONGEST_MESSAGE);
    for (int32_t framing = 0; framing < 3; framing++) {
        exo_command(&wire, 0, framing);
    }
    free(wire.out);
    printf("%ld\n", taken);
    return 0;
}
