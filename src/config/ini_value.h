/* What follows the = of an ini line: quotes and comments. */
#ifndef CONFIG_INI_VALUE_H
#define CONFIG_INI_VALUE_H

#include "config/setting.h"

/* Appends the value alone to `out`. Returns NULL, or a constant phrase that says what is wrong. */
const char *ini_value_read(const struct setting *setting, struct slice text, struct buffer *out);

/* Whether the text has only spaces, or spaces and then a comment. */
bool ini_value_is_blank(struct slice text);

#endif
