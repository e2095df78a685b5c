/* From a client's names to stored ones in a command, and back in its reply, as the command table
 * says. */
#ifndef NAMING_RENAME_H
#define NAMING_RENAME_H

#include "base/buffer.h"
#include "command/command.h"
#include "resp/value.h"

/* Appends one word that has two parts. */
void rename_write_joined(struct slice head, struct slice tail, struct buffer *out);

/* These append a client's name as it is stored: bare, and as a word. */
void rename_append_key(unsigned database, struct slice name, struct buffer *out);
void rename_write_key(unsigned database, struct slice name, struct buffer *out);

/* The slot that it is stored in. */
int rename_slot(unsigned database, struct slice name);

/* Appends a pattern of KEYS or SCAN, as a word. A widened one also finds names that have a mark,
 * and others besides, so what it finds must be matched again. */
void rename_write_pattern(unsigned database, struct slice pattern, bool widen, struct buffer *out);
struct slice rename_narrow_pattern(unsigned database, struct slice widened);

/* Appends the command with each key as it is stored. Returns false, having written nothing, when
 * its keys cannot be told and a node might run it all the same. */
bool rename_write_command(const struct command *command, struct arguments arguments,
                          unsigned database, struct buffer *out);

/* Whether a stored key is one of the database's. If so, it becomes the client's name for it. */
bool rename_show_key(unsigned database, struct slice *key);

/* Whether the name, stored as it is, would be a helper key or another name's key. */
bool rename_is_reserved(struct slice name);

/* Whether the command has such a key. Database 0 may name helper keys, as an operator must. */
bool rename_finds_reserved(const struct command *command, struct arguments arguments,
                           unsigned database);

/* Appends the reply as the client is to see it, or returns false if that is as it stands. */
bool rename_write_reply(const struct command *command, unsigned database, struct slice reply,
                        struct buffer *out);

/* Appends what a node shows of a command, as in MONITOR or its slow log, as the client sent it.
 * Returns its database, or 0. */
unsigned rename_hide(struct slice text, struct buffer *out);

/* The same for a command that is an array of words. */
void rename_write_shown(struct value words, struct buffer *out);

#endif
