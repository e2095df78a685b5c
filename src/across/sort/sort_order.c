#include "across/sort/sort_order.h"
#include "serve/version.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>

/* Whether the server refuses what strtod would take. */
static bool is_refused(struct slice text, const struct worker *worker)
{
    bool is_blank =
        text.length == 0 || text.data[0] == '\0' || isspace((unsigned char)text.data[0]);
    size_t length = strnlen(text.data, text.length);
    bool is_hex = memchr(text.data, 'x', length) != NULL || memchr(text.data, 'X', length) != NULL;
    return (is_blank && version_has(worker, FEATURE_WEIGHTS_NEED_DIGITS)) ||
           (length < text.length && version_has(worker, FEATURE_WEIGHTS_REFUSE_NUL)) ||
           (is_hex && version_has(worker, FEATURE_WEIGHTS_REFUSE_HEX));
}

/* As in Redis 7, an empty weight is 0, and a NUL ends one. */
static bool read_score(struct sort_item *item, const struct worker *worker)
{
    struct slice text = item->weight;
    item->score = 0;
    if (text.data != NULL && is_refused(text, worker))
        return false;
    if (text.data == NULL || text.length == 0 || text.data[0] == '\0')
        return true;
    size_t spaces = 0;
    while (spaces < text.length && isspace((unsigned char)text.data[spaces]))
        spaces++;
    /* With something other than space ahead, strtod stops by the line end. */
    if (spaces == text.length)
        return false;
    char *end = NULL;
    errno = 0;
    item->score = strtod(text.data, &end);
    return (end == text.data + text.length || *end == '\0') && errno != ERANGE &&
           !isnan(item->score);
}

static int compare_weights(const struct sort_item *a, const struct sort_item *b, bool alpha)
{
    if (!alpha) {
        int order = (a->score > b->score) - (a->score < b->score);
        return order != 0 ? order : slice_compare(a->element, b->element);
    }
    if (a->weight.data == NULL || b->weight.data == NULL)
        return (a->weight.data != NULL) - (b->weight.data != NULL);
    return slice_compare(a->weight, b->weight);
}

static int compare_items(const void *left, const void *right, void *context)
{
    const struct sort_plan *plan = context;
    const struct sort_item *a = left;
    const struct sort_item *b = right;
    int order =
        plan->descending ? compare_weights(b, a, plan->alpha) : compare_weights(a, b, plan->alpha);
    return order != 0 ? order : (a->rank > b->rank) - (a->rank < b->rank);
}

bool sort_order_apply(const struct worker *worker, const struct sort_plan *plan,
                      struct sort_item *items, size_t count)
{
    for (size_t index = 0; index < count; index++) {
        items[index].rank = index;
        if (!plan->alpha && !read_score(&items[index], worker))
            return false;
    }
    struct sort_plan context = *plan;
    qsort_r(items, count, sizeof(*items), compare_items, &context);
    return true;
}

void sort_order_reverse(struct sort_item *items, size_t count)
{
    for (size_t index = 0; index < count / 2; index++) {
        struct sort_item item = items[index];
        items[index] = items[count - 1 - index];
        items[count - 1 - index] = item;
    }
}

size_t sort_order_limit(const struct sort_plan *plan, struct sort_item *items, size_t count)
{
    size_t first = plan->offset > 0 ? (size_t)plan->offset : 0;
    if (first >= count)
        return 0;
    size_t kept = count - first;
    if (plan->count >= 0 && (size_t)plan->count < kept)
        kept = (size_t)plan->count;
    memmove(items, items + first, kept * sizeof(*items));
    return kept;
}
