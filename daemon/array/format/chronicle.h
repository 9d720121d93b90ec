/* What `kirkman history` shows: commands and changes of state, the oldest first. Pure; docs/format.md gives
 * the bytes. Once it is full, the oldest events make room, and commands only while they take more than half:
 * a disk that comes and goes for a week must not erase what the operator did. */
#pragma once

#include "common/bytes.h"

enum { CHRONICLE_BYTES = 32 << 10, CHRONICLE_LONGEST_TYPE = 31, CHRONICLE_LONGEST_TEXT = 400 };

#define CHRONICLE_COMMAND "command" /* the type of an entry that is not an event */

struct chronicle_entry {
    uint64_t time; /* Unix time */
    char *type, *text;
    uint64_t serial; /* not stored; 0 if it was read from a label */
};

/* Starts zeroed. */
struct chronicle {
    struct chronicle_entry *entries;
    uint32_t count;
    uint64_t dropped;
    uint64_t last_serial;
};

/* Returns the entry's serial. Text that is too long is cut. */
uint64_t chronicle_add(struct chronicle *chronicle, uint64_t time, const char *type, const char *text);
void chronicle_withdraw(struct chronicle *chronicle, uint64_t serial);
void chronicle_end(struct chronicle *chronicle);

/* Leaves out the oldest entries if there is not this much room for them. */
void chronicle_encode(const struct chronicle *chronicle, size_t room, struct writer *out);
bool chronicle_decode(struct chronicle *chronicle, struct reader *in);
