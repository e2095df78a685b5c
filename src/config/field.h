/* One setting's field in a config: reading, printing and freeing it according to its type. */
#ifndef CONFIG_FIELD_H
#define CONFIG_FIELD_H

#include "config/endpoints.h"
#include "config/setting.h"

/* What is printed in place of a secret. */
#define FIELD_MASK "********"

/* Replaces a single value, or adds to a list. Seeds also add to `login`. On false the cause is
 * appended to `error`; it never holds a secret. */
bool field_parse(const struct setting *setting, struct slice text, struct config *config,
                 struct seed_login *login, struct buffer *error);

/* As a file would give it; nothing for an empty one. */
void field_print(const struct setting *setting, const struct config *config, struct buffer *out);

/* What the setting accepts, as a phrase. */
void field_describe(const struct setting *setting, struct buffer *out);

/* Frees and empties a string or a list. */
void field_clear(const struct setting *setting, struct config *config);

#endif
