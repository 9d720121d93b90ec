/* Notes: a client's own bytes, made durable for a flush ahead of the transaction that will take them. Pure
 * encoding and decoding; docs/format.md gives the bytes. */
#pragma once

#include "common/bytes.h"

enum {
    NOTE_WINDOW = 2048,        /* of numbers that may be outstanding */
    NOTES_LONGEST = 300 << 12, /* one record of them */
};

struct note {
    uint64_t number;
    uint64_t offset; /* in the export */
    uint32_t length;
    const uint8_t *data; /* NULL for zeroes */
};

/* The notes that committed transactions have taken over. It only ever grows. */
struct settled_notes {
    uint64_t base;                 /* all before it are; it is not */
    uint8_t bits[NOTE_WINDOW / 8]; /* for those in the window from `base`, by number modulo its length */
};

bool note_settled(const struct settled_notes *settled, uint64_t number);
void note_settle(struct settled_notes *settled, uint64_t number); /* before the window's end */
void settled_merge(struct settled_notes *settled, const struct settled_notes *other);
void settled_write(const struct settled_notes *settled, struct writer *out);
bool settled_read(struct settled_notes *settled, struct reader *in);

/* The seed ties a record to one block of one disk's ring, and to the label's key. */
uint64_t notes_seed(uint64_t tenant_seed, uint64_t key, uint64_t block);
void notes_append(struct writer *record, const struct note *note); /* to one that starts zeroed */
/* A reader for the record that starts at `bytes`, with nothing left if there is no sound one. */
struct reader notes_open(const uint8_t *bytes, size_t room, uint64_t seed);
bool notes_next(struct reader *record, struct note *note);
