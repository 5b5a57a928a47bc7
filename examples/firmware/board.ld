/* 256 KB of flash and 64 KB of RAM, of which the stack has 8. */
MEMORY {
  flash (rx) : ORIGIN = 0, LENGTH = 256K
  ram (rw) : ORIGIN = 0x20000000, LENGTH = 56K
}
ENTRY(reset)
SECTIONS {
  .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > flash
  .ARM.exidx : { *(.ARM.exidx*) } > flash
  .data : ALIGN(8) { data_start = .; *(.data*) . = ALIGN(8); data_end = .; } > ram AT > flash
  .bss : { *(.bss*) *(COMMON) . = ALIGN(8); bss_end = .; } > ram
  data_load = LOADADDR(.data);
  stack_limit = 0x20000000 + 56K;
  stack_top = 0x20000000 + 64K;
}
