/* Start-up for a Cortex-M4 image that tests the blocks, reports, and stops. It touches no peripheral.
 *
 * The result goes to exo_selftest_result, for a debugger to read, and then out through semihosting. With no host
 * attached, that request faults, and the core waits in exo_halt. */
#include <stddef.h>
#include <stdint.h>

#include "selftest.h"

enum { NOT_FINISHED, PASSED, FAILED };
enum { SYS_WRITE0 = 0x04, SYS_EXIT = 0x18, APPLICATION_EXIT = 0x20026, RUN_TIME_ERROR = 0x20023 };

extern uint32_t exo_data_load[], exo_data_start[], exo_data_end[], exo_bss_start[], exo_bss_end[], exo_stack_top[];

volatile uint32_t exo_selftest_result = NOT_FINISHED;

static void semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(const char *text)
{
    semihost(SYS_WRITE0, (uintptr_t)text);
}

__attribute__((noipa)) void exo_halt(void)
{
    for (;;) {
    }
}

/* A debugger can stop here: the result is stored, and the host has not yet been asked for anything. */
__attribute__((noipa)) void exo_report(const char *failed)
{
    print(failed == NULL ? "self-test passed" : "self-test failed: ");
    print(failed == NULL ? "" : failed);
    print("\n");
    semihost(SYS_EXIT, failed == NULL ? APPLICATION_EXIT : RUN_TIME_ERROR);
}

void exo_start(void)
{
    const uint32_t *source = exo_data_load;
    for (uint32_t *word = exo_data_start; word < exo_data_end; word++) {
        *word = *source++;
    }
    for (uint32_t *word = exo_bss_start; word < exo_bss_end; word++) {
        *word = 0;
    }
    const char *failed = exo_selftest();
    exo_selftest_result = failed == NULL ? PASSED : FAILED;
    exo_report(failed);
    exo_halt();
}

/* No interrupt is enabled, and the configurable faults escalate, so nothing after the hard fault is taken. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {exo_stack_top, exo_start, exo_halt, exo_halt};
