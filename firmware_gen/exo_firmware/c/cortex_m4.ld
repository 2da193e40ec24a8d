/* An STM32F405. For another Cortex-M4, change these two regions. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 1024K
    RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 128K
}

ENTRY(exo_start)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(4); } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    /* Lowest in RAM, so that an overflow faults and corrupts nothing. */
    .stack (NOLOAD) : { . += 1K; exo_stack_top = .; } > RAM

    .data : ALIGN(4) { exo_data_start = .; *(.data*) . = ALIGN(4); exo_data_end = .; } > RAM AT > FLASH
    exo_data_load = LOADADDR(.data);
    .bss (NOLOAD) : ALIGN(4) { exo_bss_start = .; *(.bss*) *(COMMON) . = ALIGN(4); exo_bss_end = .; } > RAM AT > RAM
}
