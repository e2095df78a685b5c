/* Appends RESP to a buffer. Where RESP2 lacks a type, `protocol` picks the form that Redis uses. */
#ifndef RESP_WRITE_H
#define RESP_WRITE_H

#include "base/buffer.h"
#include "resp/arguments.h"

enum {
    WRITE_HEADER_SIZE = 24 /* the most that write_header_at writes */
};

/* A type byte, a number and a line end, straight into memory. Returns the end. */
char *write_header_at(char *out, char type, long long number);

void write_integer(struct buffer *out, long long number);
void write_status(struct buffer *out, const char *status);
void write_bulk(struct buffer *out, struct slice text);
void write_bulk_string(struct buffer *out, const char *text);
void write_bulk_integer(struct buffer *out, long long number);
void write_verbatim(struct buffer *out, int protocol, struct slice text);
void write_nil(struct buffer *out, int protocol);
void write_nil_array(struct buffer *out, int protocol);

/* Headers, to be followed by their elements. */
void write_array(struct buffer *out, size_t count);
void write_map(struct buffer *out, int protocol, size_t pairs);
void write_set(struct buffer *out, int protocol, size_t count);
void write_push(struct buffer *out, int protocol, size_t count);

/* Appends the text as a bulk string, with its failure if it has one, and frees it. */
void write_bulk_buffer(struct buffer *out, struct buffer *text);

void write_command(struct buffer *out, struct arguments arguments);

/* The text starts with a code such as "ERR". Line ends in it become spaces, so it may quote a
 * client. */
void write_error(struct buffer *out, const char *format, ...) __attribute__((format(printf, 2, 3)));
void write_error_list(struct buffer *out, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));

#endif
