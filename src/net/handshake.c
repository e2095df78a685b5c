#include "net/handshake.h"

#include "resp/value.h"
#include "resp/write.h"

void handshake_write_hello(struct buffer *out, int protocol, const char *username,
                           const char *password)
{
    write_array(out, password != NULL ? 7 : 4);
    write_bulk_string(out, "HELLO");
    write_bulk_integer(out, protocol);
    if (password != NULL) {
        write_bulk_string(out, "AUTH");
        write_bulk_string(out, username != NULL ? username : "default");
        write_bulk_string(out, password);
    }
    write_bulk_string(out, "SETNAME");
    write_bulk_string(out, "slotwise");
}

void handshake_start(struct handshake *handshake, const struct link_options *options,
                     struct buffer *out)
{
    *handshake = (struct handshake){.missing = options->prelude_count + 1 + options->setup_count,
                                    .setup_count = options->setup_count};
    out->failed |= options->incomplete;
    buffer_append(out, options->prelude);
    struct buffer *rest =
        options->prelude_count > 0 && options->password != NULL ? &handshake->later : out;
    handshake_write_hello(rest, options->protocol, options->username, options->password);
    buffer_append(rest, options->setup);
}

enum handshake_status handshake_take(struct handshake *handshake, struct slice reply,
                                     struct buffer *out)
{
    struct slice error = value_is_error(reply) ? value_first(reply).text : SLICE("");
    bool full = slice_starts_with(error, LINK_NODE_IS_FULL);
    bool in_prelude = handshake->missing > 1 + handshake->setup_count;
    /* A node that turns a connection away says so whatever the first command is. */
    if (value_is_error(reply) && (!in_prelude || full || slice_starts_with(error, "DENIED")))
        return full || slice_starts_with(error, "LOADING") || slice_starts_with(error, "BUSY")
                   ? HANDSHAKE_UNTIMELY
                   : HANDSHAKE_REJECTED;
    if (handshake->missing-- > handshake->setup_count)
        buffer_append(&handshake->answers, reply);
    if (handshake->missing == 1 + handshake->setup_count)
        buffer_move(out, &handshake->later);
    return handshake->missing == 0 ? HANDSHAKE_DONE : HANDSHAKE_MORE;
}

void handshake_free(struct handshake *handshake)
{
    buffer_free(&handshake->later);
    buffer_free(&handshake->answers);
}
