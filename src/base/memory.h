/* Allocation of sizes that the program chose. A size that a client or a node chose goes through
 * malloc, a block or a buffer instead, whose failure the caller reports. */
#ifndef BASE_MEMORY_H
#define BASE_MEMORY_H

#include <stddef.h>

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* Tunes the allocator. Call it once, at start. */
void memory_setup(void);

/* Zeroed memory, released with free. Aborts when there is none. */
void *memory_new(size_t size) __attribute__((malloc, returns_nonnull));

/* Like realloc, but aborts when there is no memory. */
void *memory_resize(void *pointer, size_t size) __attribute__((returns_nonnull));

/* A copy of `length` bytes with a NUL after them. */
char *memory_copy(const char *data, size_t length) __attribute__((malloc, returns_nonnull));

/* A copy of a C string; NULL for NULL. */
char *memory_copy_string(const char *text);

_Noreturn void memory_exhausted(void);

/* Hands freed pages back to the system. Slow: call it after a burst, not during one. */
void memory_trim(void);

#endif
