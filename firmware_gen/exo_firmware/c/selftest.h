#ifndef SELFTEST_H
#define SELFTEST_H

/* The name of the first block that fails its stored vectors, or NULL if none does. */
const char *exo_selftest(void);

#endif
