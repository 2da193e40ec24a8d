/* Runs a library's replay.c on this machine, from standard input to standard output. */
#include <stdio.h>
#include <sys/resource.h>

#include "replay.h"

bool replay_read(void *data, size_t bytes)
{
    return fread(data, bytes, 1, stdin) == 1;
}

void replay_write(const void *data, size_t bytes)
{
    fwrite(data, bytes, 1, stdout);
}

uint32_t replay_clock(void)
{
    return 0;
}

int main(void)
{
#ifdef MUTANT /* it may loop for ever */
    setrlimit(RLIMIT_CPU, &(struct rlimit){1, 1});
#endif
    replay();
    return 0;
}
