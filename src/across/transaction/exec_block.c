#include "across/transaction/exec_block.h"

#include "resp/write.h"
#include "route/keys/cursor.h"
#include "serve/multi.h"
#include "serve/route.h"
#include "serve/standin.h"
#include "serve/witness.h"

void exec_block_write(struct exec_piece *piece, const struct exec_queue *queue,
                      struct framed_request *room, const struct client *client)
{
    const struct queued *queued = piece->queued;
    const struct command *command = queued->command;
    struct buffer *out = &piece->part->commands;
    struct arguments arguments = {0};
    bool witnessed = queued->slot != SLOT_NONE && witness_is_needed(worker_of(client), command);
    if (witnessed || command->route == ROUTE_CURSOR || command_runs_script(command)) {
        arguments = exec_queue_arguments(queue, queued, room);
        out->failed |= arguments.count == 0;
        if (arguments.count == 0)
            return;
    }
    if (piece == piece->part->first)
        buffer_append(out, MULTI_BEGIN);
    if (witnessed) {
        witness_write(command, arguments, out);
        piece->witnessed = true;
        piece->part->witnesses++;
    }
    if (queued->placement == PLACE_SPLIT) {
        write_array(out, 1 + piece->key_arguments);
        write_bulk_string(out, command->name);
        buffer_append(out, piece->key);
    } else if (command->route == ROUTE_CURSOR) {
        cursor_write(arguments, out);
    } else if (queued->slot != SLOT_NONE && standin_applies(client, command)) {
        standin_write(exec_queue_wire(queue, queued), out);
    } else if (command_runs_script(command)) {
        piece->script = script_use_begin(client, command, arguments);
        script_use_write(&piece->script, arguments, true, out);
    } else {
        buffer_append(out, exec_queue_wire(queue, queued));
    }
}

struct step_call *exec_block_send(struct exec_part *part, struct step *step)
{
    struct step_call *call = step_on_slot(step, part->slot, part->writes ? 0 : CALL_READ_ONLY);
    for (const struct exec_piece *piece = part->first; piece != NULL; piece = piece->next)
        call->call.flags |= (uint16_t)route_pace(piece->queued->command);
    call->context = part;
    call->commands = part->commands;
    part->commands = (struct buffer){0};
    buffer_append(&call->commands, MULTI_END);
    call->call.count = part->count + part->witnesses + 2;
    return call;
}
