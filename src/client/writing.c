/* When a client's output is written: once per turn, and for a pipeline once its batch is whole. */
#include "client/internal.h"

enum {
    MOST_HELD = 32 * 1024
};

/* Bounds how long a ready reply waits for the rest of its batch, whatever the nodes do. */
static const int64_t longest_hold = MILLISECOND;

void writing_schedule(struct client *client)
{
    struct clients *clients = client->clients;
    if (client->first == NULL || client->output.length >= MOST_HELD ||
        clients->config->proxy.batch_delay == 0) {
        loop_defer(clients->loop, LOOP_WRITE, &client->flush);
        return;
    }
    if (list_linked(&client->holding_entry))
        return;
    list_append(&clients->holding, &client->holding_entry);
    if (!clients->hold_timer_running) {
        clients->hold_timer_running = true;
        loop_start_timer(clients->loop, &clients->hold_timer, longest_hold);
    }
}

void writing_release_held(struct timer *timer)
{
    struct clients *clients = CONTAINER_OF(timer, struct clients, hold_timer);
    clients->hold_timer_running = false;
    for (struct list *entry; (entry = list_shift(&clients->holding)) != NULL;)
        loop_defer(clients->loop, LOOP_WRITE,
                   &CONTAINER_OF(entry, struct client, holding_entry)->flush);
}

void writing_flush(struct task *task)
{
    struct client *client = CONTAINER_OF(task, struct client, flush);
    struct clients *clients = client->clients;
    list_remove(&client->holding_entry);
    clients_note_activity(clients);
    if (client->stalled || client->state == CLIENT_CLOSED)
        return;
    size_t before = client->output.length;
    enum output_status status = output_flush(&client->output, &client->transport);
    clients->counters.output_bytes += before - client->output.length;
    client->stalled = status == OUTPUT_STALLED;
    if (status == OUTPUT_FAILED)
        client_close(client, output_error(&client->output, &client->transport));
    else if (status == OUTPUT_EMPTY && client->held == 0)
        client->pushed = 0;
    if (client->paused || client->state != CLIENT_OPEN)
        loop_defer(clients->loop, LOOP_WORK, &client->resume);
}

void writing_on_writable(struct transport *transport)
{
    struct client *client = CONTAINER_OF(transport, struct client, transport);
    client->stalled = false;
    loop_defer(client->clients->loop, LOOP_WRITE, &client->flush);
}
