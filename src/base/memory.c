#include "base/memory.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void memory_setup(void)
{
#ifdef __GLIBC__
    /* Large blocks go straight back to the system, and read blocks never do. */
    mallopt(M_MMAP_THRESHOLD, 4 * 1024 * 1024);
    mallopt(M_TRIM_THRESHOLD, 4 * 1024 * 1024);
#endif
}

void memory_exhausted(void)
{
    (void)fputs("slotwise: out of memory\n", stderr);
    abort();
}

static void *checked(void *pointer)
{
    if (pointer == NULL)
        memory_exhausted();
    return pointer;
}

void *memory_new(size_t size)
{
    return checked(calloc(1, size > 0 ? size : 1));
}

void *memory_resize(void *pointer, size_t size)
{
    return checked(realloc(pointer, size > 0 ? size : 1));
}

char *memory_copy(const char *data, size_t length)
{
    char *copy = memory_new(length + 1);
    if (length > 0)
        memcpy(copy, data, length);
    return copy;
}

char *memory_copy_string(const char *text)
{
    return text != NULL ? memory_copy(text, strlen(text)) : NULL;
}

void memory_trim(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}
