/* The first byte sets how the rest is cut. However it is cut, a stream must frame alike, and what
 * would be forwarded must be well formed. */
#include <assert.h>
#include <stdlib.h>

#include "resp/request_framer.h"
#include "resp/write.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void note(const struct framed_request *framed, struct buffer *story)
{
    size_t start = story->length;
    if (framed->arguments.count == 0)
        return;
    write_command(story, framed->arguments);
    assert(slice_equal(framed->wire, slice_after(buffer_slice(story), start)));
}

static void frame(struct slice stream, size_t step, bool unauthenticated, struct buffer *story)
{
    const struct request_limits limits = {1 << 20, 1 << 10, unauthenticated};
    struct request_framer framer = {0};
    struct framed_request framed = {0};
    enum frame_status status = FRAME_MORE;
    for (size_t start = 0, end = 0; status != FRAME_ERROR;) {
        if (status == FRAME_MORE && end == stream.length)
            break;
        if (status == FRAME_MORE)
            end += stream.length - end < step ? stream.length - end : step;
        /* An exact copy, so that reading one byte too far is caught. */
        char *bytes = malloc(end - start + (end == start));
        assert(bytes != NULL);
        memcpy(bytes, stream.data + start, end - start);
        status = request_framer_next(&framer, (struct slice){bytes, end - start}, &limits, &framed);
        if (status == FRAME_DONE) {
            assert(framed.consumed > 0 && framed.consumed <= end - start);
            note(&framed, story);
            start += framed.consumed;
        }
        free(bytes);
    }
    if (status == FRAME_ERROR)
        buffer_append(story, slice_of(framed.error));
    request_framer_free(&framed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0)
        return 0;
    struct slice stream = {(const char *)data + 1, size - 1};
    struct buffer whole = {0};
    struct buffer cut = {0};
    frame(stream, size, data[0] >= 128, &whole);
    frame(stream, data[0] % 32 + 1, data[0] >= 128, &cut);
    assert(slice_equal(buffer_slice(&whole), buffer_slice(&cut)));
    buffer_free(&whole);
    buffer_free(&cut);
    return 0;
}
