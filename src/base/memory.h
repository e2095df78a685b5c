/* All the proxy's memory, and who pays for it.
 *
 * Each allocation is charged to the thread's payer, usually the client being served, until it is
 * freed. A payer is refused once it would hold too much of what is left under the limit, so the
 * greedy fail first and leave room for the rest.
 *
 * memory_new is for sizes that the program chose, and is never refused. A size that a client or a
 * node chose goes through memory_try, a block or a buffer, whose failure the caller reports. */
#ifndef BASE_MEMORY_H
#define BASE_MEMORY_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member)                                                        \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

/* What one payer holds. Any thread may use it. */
struct account {
    atomic_size_t held; /* and 1 more until it is closed */
};

/* NULL is the proxy itself, which is never refused. */
extern _Thread_local struct account *memory_payer;

/* Returns the payer so far, which the caller puts back. */
static inline struct account *memory_charge_to(struct account *account)
{
    struct account *before = memory_payer;
    memory_payer = account;
    return before;
}

/* A hint that the first few cache lines there will soon be written. Any address will do. */
static inline void memory_prefetch(const void *start)
{
    for (uintptr_t offset = 0; offset < 256; offset += 64)
        __builtin_prefetch((const void *)((uintptr_t)start + offset),
                           1); // NOLINT(performance-no-int-to-ptr)
}

struct account *memory_open_account(void);

/* It lasts until all that it holds is freed. */
void memory_close_account(struct account *account);

static inline size_t memory_held(const struct account *account)
{
    return atomic_load_explicit(&account->held, memory_order_relaxed) - 1;
}

/* Tunes the allocator. Call it once, before any thread starts. */
void memory_setup(void);

/* The limit is on top of what is in use at the first call. Until then there is none. */
void memory_set_limit(size_t bytes);

size_t memory_limit(void);

/* In the whole process, to within a few pages a thread. */
size_t memory_used(void);

/* For a thread that is about to end: adds its share to that count. */
void memory_leave_thread(void);

/* By how much that is past the limit. */
size_t memory_excess(void);

/* The least that a payer wanted to hold and was refused, since this was last called; else 0. */
size_t memory_take_refusal(void);

/* Whether memory_excess or memory_take_refusal has something to say. */
bool memory_is_short(void);

/* Zeroed. When the system refuses it draws on a reserve, and aborts only once that is gone. */
void *memory_new(size_t size) __attribute__((returns_nonnull));
void *memory_resize(void *pointer, size_t size) __attribute__((returns_nonnull));

/* These return NULL when the payer or the system is short of memory. */
void *memory_try(size_t size);
void *memory_try_zeroed(size_t count, size_t size);
void *memory_try_resize(void *pointer, size_t size);

/* For what any of those gave. Accepts NULL. */
void memory_free(void *pointer);

/* Charges the payer for memory_new calls to come, whose number a client chose. Returns false when
 * it is refused. */
bool memory_reserve(size_t size);
void memory_unreserve(struct account *account, size_t size);

/* Changes who pays for an allocation. It is never refused. */
void memory_transfer(void *pointer, struct account *account);

/* Has the payer take over an allocation, unless another has it. Returns false when it is refused.
 */
bool memory_adopt(void *pointer);

/* A copy of `length` bytes with a NUL after them. */
char *memory_copy(const char *data, size_t length) __attribute__((returns_nonnull));

/* A copy of a C string; NULL for NULL. */
char *memory_copy_string(const char *text);

_Noreturn void memory_exhausted(void);

/* Hands freed pages back to the system. Slow: call it after a burst, not during one. */
void memory_trim(void);

#endif
