/* The lists that are about keys: tag, one_slot_databases, presets and [cache] keys. Each is kept as
 * text, with ", " between its items, or is NULL. */
#ifndef CONFIG_KEY_LISTS_H
#define CONFIG_KEY_LISTS_H

#include "config/setting.h"

enum {
    KEY_LISTS_MOST_RULES = 200
};

/* Adds to the list. */
bool key_lists_parse(enum setting_type type, struct slice text, char **list, struct buffer *error);

/* Takes the next item, which is empty at the end. */
struct slice key_lists_next(struct slice *list);

size_t key_lists_count(struct slice list);
bool key_lists_has(struct slice list, struct slice item);

/* Appends the list as a file would have it. */
void key_lists_print(const char *list, struct buffer *out);

/* Appends all that decides where keys are stored, as one list: the numbers of the one-slot
 * databases, and then every rule in its order. */
void key_lists_write_layout(const struct config *config, struct buffer *out);

/* Appends a comment for each preset in use, with what it stands for. */
void key_lists_explain(const struct config *config, struct buffer *out);

#endif
