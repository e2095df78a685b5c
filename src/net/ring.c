#include "net/ring.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#if __has_include(<linux/io_uring.h>)
#include <linux/io_uring.h>
#endif

#include "base/memory.h"

/* Linux 5.18 has all that is used here. */
#ifdef IORING_SETUP_SUBMIT_ALL

struct ring {
    int descriptor;
    struct io_uring_params layout;
    char *queues;
    struct io_uring_sqe *entries;
};

static _Atomic unsigned *word_at(const struct ring *ring, unsigned offset)
{
    return (void *)(ring->queues + offset);
}

static size_t size_of_queues(const struct ring *ring)
{
    return ring->layout.sq_off.array + RING_SIZE * sizeof(unsigned);
}

static void *map(const struct ring *ring, size_t size, off_t offset)
{
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, ring->descriptor, offset);
    return start != MAP_FAILED ? start : NULL;
}

struct ring *ring_new(void)
{
    /* A seccomp filter cannot be asked what it allows, and may end the process for trying. */
    int filtering = prctl(PR_GET_SECCOMP);
    if (filtering > 0 || (filtering < 0 && errno != EINVAL))
        return NULL;
    struct io_uring_params layout = {.flags = IORING_SETUP_SUBMIT_ALL};
    int descriptor = (int)syscall(SYS_io_uring_setup, RING_SIZE, &layout);
    if (descriptor < 0)
        return NULL;
    struct ring *ring = memory_new(sizeof(*ring));
    ring->descriptor = descriptor;
    ring->layout = layout;
    ring->queues = map(ring, size_of_queues(ring), IORING_OFF_SQ_RING);
    ring->entries = map(ring, RING_SIZE * sizeof(*ring->entries), IORING_OFF_SQES);
    if (ring->queues == NULL || ring->entries == NULL) {
        ring_free(ring);
        return NULL;
    }
    for (unsigned index = 0; index < RING_SIZE; index++)
        word_at(ring, layout.sq_off.array)[index] = index;
    return ring;
}

void ring_free(struct ring *ring)
{
    if (ring == NULL)
        return;
    if (ring->queues != NULL)
        munmap(ring->queues, size_of_queues(ring));
    if (ring->entries != NULL)
        munmap(ring->entries, RING_SIZE * sizeof(*ring->entries));
    close(ring->descriptor);
    memory_free(ring);
}

static void enter(const struct ring *ring, unsigned submitted, unsigned awaited)
{
    (void)syscall(SYS_io_uring_enter, ring->descriptor, submitted, awaited, IORING_ENTER_GETEVENTS,
                  NULL, 0L);
}

/* Returns how many the kernel took. */
static unsigned submit(struct ring *ring, struct ring_send *sends, unsigned count)
{
    _Atomic unsigned *tail = word_at(ring, ring->layout.sq_off.tail);
    unsigned start = *tail;
    for (unsigned index = 0; index < count; index++) {
        sends[index].result = -EAGAIN;
        ring->entries[(start + index) % RING_SIZE] = (struct io_uring_sqe){
            .opcode = IORING_OP_SEND,
            .fd = sends[index].descriptor,
            .addr = (uintptr_t)sends[index].bytes.data,
            .len = sends[index].bytes.length < INT32_MAX ? (unsigned)sends[index].bytes.length
                                                         : INT32_MAX,
            .msg_flags = MSG_DONTWAIT | MSG_NOSIGNAL,
            .user_data = index,
        };
    }
    *tail = start + count;
    enter(ring, count, 0);
    /* Short of memory it may leave some, which must not go with the next batch. */
    unsigned end = *word_at(ring, ring->layout.sq_off.head);
    *tail = end;
    return end - start;
}

void ring_send_all(struct ring *ring, struct ring_send *sends, unsigned count)
{
    const struct io_cqring_offsets *offsets = &ring->layout.cq_off;
    const struct io_uring_cqe *results = (void *)(ring->queues + offsets->cqes);
    unsigned taken = submit(ring, sends, count);
    unsigned at = *word_at(ring, offsets->head);
    /* With MSG_DONTWAIT the results are there already, so this is not expected to wait. */
    while (*word_at(ring, offsets->tail) - at < taken)
        enter(ring, 0, taken);
    for (; taken > 0; taken--, at++) {
        const struct io_uring_cqe *result = &results[at & (ring->layout.cq_entries - 1)];
        sends[result->user_data].result = result->res;
    }
    *word_at(ring, offsets->head) = at;
}

#else

struct ring *ring_new(void)
{
    return NULL;
}

void ring_free(struct ring *ring)
{
    (void)ring;
}

void ring_send_all(struct ring *ring, struct ring_send *sends, unsigned count)
{
    (void)ring;
    for (unsigned index = 0; index < count; index++)
        sends[index].result = -EAGAIN;
}

#endif
