/* A reply must end at the same byte whether it comes whole or a byte at a time, and whatever frames
 * must be safe for the readers that routes use. */
#include <assert.h>

#include "backend/refusal.h"
#include "cluster/slot.h"
#include "resp/reply_framer.h"
#include "resp/value.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

// NOLINTNEXTLINE(misc-no-recursion): bounded by depth
static void walk(struct value value, int depth)
{
    assert(value.kind != VALUE_NONE);
    assert(value.text.length <= value.raw.length && value.elements.length < value.raw.length);
    (void)slice_hash(value.text);
    long long count = 0;
    for (; value.elements.length > 0 && depth < 8; count++)
        walk(value_next(&value.elements), depth + 1);
    assert(value.kind != VALUE_ARRAY || depth == 8 || count >= value.number);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice input = {(const char *)data, size};
    struct reply_framer whole = {0};
    struct reply_framer cut = {0};
    size_t length = 0;
    size_t cut_length = 0;
    enum frame_status status = reply_framer_next(&whole, input, &length);
    enum frame_status cut_status = FRAME_MORE;
    for (size_t end = 0; end <= size && cut_status == FRAME_MORE; end++)
        cut_status = reply_framer_next(&cut, (struct slice){input.data, end}, &cut_length);
    assert(status == cut_status && length == cut_length);
    if (status == FRAME_DONE)
        walk(value_first(input), 0);
    struct refusal refusal = refusal_find(input, true);
    assert(refusal.slot >= 0 && refusal.slot < SLOT_COUNT);
    return 0;
}
