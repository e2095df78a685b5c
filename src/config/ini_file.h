/* The ini file as a source of settings. */
#ifndef CONFIG_INI_FILE_H
#define CONFIG_INI_FILE_H

#include "config/draft.h"

/* Reads the file at the config's path, serving the cluster that the config names. */
bool ini_file_read(struct draft *draft);

/* The same for a file's bytes. `path` is for errors, and must outlive the draft. */
bool ini_file_parse(struct draft *draft, const char *path, struct slice bytes);

#endif
