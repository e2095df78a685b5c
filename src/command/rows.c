#include "command/rows.h"

const struct rows *rows_group(size_t index)
{
    /* The busiest come first, and so take the first place that the index tries for them. */
    static const struct rows *const groups[] = {
        &rows_strings,      &rows_keyspace, &rows_hashes,  &rows_lists,        &rows_sets,
        &rows_sorted_sets,  &rows_streams,  &rows_bitmaps, &rows_hyperloglogs, &rows_geo,
        &rows_transactions, &rows_scripts,  &rows_pubsub,  &rows_connection,   &rows_server,
        &rows_cluster,      &rows_proxy,
    };
    return index < ARRAY_LENGTH(groups) ? groups[index] : NULL;
}
