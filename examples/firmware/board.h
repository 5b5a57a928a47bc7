/* What a program needs of the board. */
#pragma once
#include <stddef.h>

/* Prints a label and a number through the debugger's console. */
void report(const char *label, long value);

/* The deepest that the stack has been, in bytes. */
size_t stack_used(void);

/* The bytes of RAM that static variables take. */
size_t static_ram(void);
