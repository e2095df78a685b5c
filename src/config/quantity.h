/* Numbers with units. Each function takes a setting whose field is an int64_t. */
#ifndef CONFIG_QUANTITY_H
#define CONFIG_QUANTITY_H

#include "config/setting.h"

/* False, with `value` unchanged, unless the text is a quantity within the setting's range. */
bool quantity_parse(const struct setting *setting, struct slice text, int64_t *value);

/* In the largest unit that loses nothing. */
void quantity_print(const struct setting *setting, int64_t value, struct buffer *out);

#endif
