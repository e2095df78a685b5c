#include "net/writer.h"

#include <errno.h>

#include "net/ring.h"

struct batch {
    struct writer *writers[RING_SIZE];
    struct ring_send sends[RING_SIZE];
    unsigned count;
};

static void run(struct task *task)
{
    struct writer *writer = CONTAINER_OF(task, struct writer, task);
    writer->due(writer);
    writer->gathered = false;
}

void writer_init(struct writer *writer, struct output *output, struct transport *transport,
                 void (*due)(struct writer *writer))
{
    *writer =
        (struct writer){.task.run = run, .output = output, .transport = transport, .due = due};
}

static void gather(struct batch *batch, struct writer *writer)
{
    const struct output *output = writer->output;
    writer->gathered = true;
    if (writer->stalled || writer->broken || writer->transport->tls != NULL || output->failed ||
        output->first == NULL || output->first->next != NULL)
        return;
    batch->writers[batch->count] = writer;
    batch->sends[batch->count++] = (struct ring_send){
        writer->transport->descriptor, {output->first->data, output->first->length}, 0};
}

/* What a socket does not take is offered again by its own flush, which then waits for room. */
static void send_together(struct writer *first, struct loop *loop)
{
    struct batch batch;
    batch.count = 0;
    gather(&batch, first);
    LIST_EACH (at, &loop->tasks[LOOP_WRITE]) {
        struct writer *writer = CONTAINER_OF(at, struct writer, task.entry);
        if (batch.count == RING_SIZE)
            break;
        if (CONTAINER_OF(at, struct task, entry)->run == run && !writer->gathered)
            gather(&batch, writer);
    }
    if (batch.count < 2)
        return;
    ring_send_all(loop->ring, batch.sends, batch.count);
    for (unsigned index = 0; index < batch.count; index++) {
        struct writer *writer = batch.writers[index];
        int result = batch.sends[index].result;
        if (result > 0) {
            output_advance(writer->output, (size_t)result);
            writer->written += (size_t)result;
        } else if (result == -ECONNRESET || result == -ETIMEDOUT || result == -EHOSTUNREACH ||
                   result == -ENETUNREACH) {
            /* A socket tells these once only. */
            writer->transport->error = -result;
            writer->broken = true;
        }
    }
}

enum output_status writer_flush(struct writer *writer)
{
    if (writer->stalled)
        return OUTPUT_STALLED;
    struct loop *loop = writer->transport->loop;
    if (loop->ring != NULL && !writer->gathered)
        send_together(writer, loop);
    if (writer->broken)
        return OUTPUT_FAILED;
    size_t before = writer->output->length;
    enum output_status status = output_flush(writer->output, writer->transport);
    writer->written += before - writer->output->length;
    writer->stalled = status == OUTPUT_STALLED;
    return status;
}
