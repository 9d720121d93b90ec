#include "daemon/array/format/chronicle.h"

#include <stdlib.h>

enum { MOST_FRAMING = 10 + 1 + 2 }; /* the time, and two lengths */

static size_t entry_bytes(const struct chronicle_entry *entry)
{
    return MOST_FRAMING + strlen(entry->type) + strlen(entry->text);
}

static bool is_command(const struct chronicle_entry *entry)
{
    return strcmp(entry->type, CHRONICLE_COMMAND) == 0;
}

static void remove_entry(struct chronicle *chronicle, uint32_t index)
{
    struct chronicle_entry *const entry = &chronicle->entries[index];
    free(entry->type);
    free(entry->text);
    memmove(entry, entry + 1, (--chronicle->count - index) * sizeof *entry);
}

static void make_room(struct chronicle *chronicle)
{
    size_t of_events = 0, of_commands = 0;
    for (uint32_t i = 0; i < chronicle->count; i++)
        *(is_command(&chronicle->entries[i]) ? &of_commands : &of_events) +=
            entry_bytes(&chronicle->entries[i]);
    while (of_events + of_commands > CHRONICLE_BYTES) {
        const bool command = of_commands > CHRONICLE_BYTES / 2;
        uint32_t oldest = 0;
        while (is_command(&chronicle->entries[oldest]) != command)
            oldest++;
        *(command ? &of_commands : &of_events) -= entry_bytes(&chronicle->entries[oldest]);
        remove_entry(chronicle, oldest);
        chronicle->dropped++;
    }
}

/* Never in the middle of a character. */
static char *shortened(const char *text, size_t longest)
{
    static const char mark[] = "...";
    if (strlen(text) <= longest)
        return xstrdup(text);
    size_t kept = longest - strlen(mark);
    while (kept && (text[kept] & 0xc0) == 0x80)
        kept--;
    return xasprintf("%.*s%s", (int)kept, text, mark);
}

static void append(struct chronicle *chronicle, struct chronicle_entry entry)
{
    chronicle->entries = xrealloc(chronicle->entries, chronicle->count + 1, sizeof entry);
    chronicle->entries[chronicle->count++] = entry;
}

uint64_t chronicle_add(struct chronicle *chronicle, uint64_t time, const char *type, const char *text)
{
    append(chronicle,
           (struct chronicle_entry){time, shortened(type, CHRONICLE_LONGEST_TYPE),
                                    shortened(text, CHRONICLE_LONGEST_TEXT), ++chronicle->last_serial});
    make_room(chronicle);
    return chronicle->last_serial;
}

void chronicle_withdraw(struct chronicle *chronicle, uint64_t serial)
{
    for (uint32_t i = 0; serial && i < chronicle->count; i++)
        if (chronicle->entries[i].serial == serial)
            remove_entry(chronicle, i);
}

void chronicle_end(struct chronicle *chronicle)
{
    while (chronicle->count)
        remove_entry(chronicle, chronicle->count - 1);
    free(chronicle->entries);
    *chronicle = (struct chronicle){0};
}

void chronicle_encode(const struct chronicle *chronicle, size_t room, struct writer *out)
{
    uint32_t first = chronicle->count;
    while (first && entry_bytes(&chronicle->entries[first - 1]) <= room)
        room -= entry_bytes(&chronicle->entries[--first]);
    write_varint(out, chronicle->dropped + first);
    write_u16(out, (uint16_t)(chronicle->count - first));
    for (uint32_t i = first; i < chronicle->count; i++) {
        write_varint(out, chronicle->entries[i].time);
        write_string(out, chronicle->entries[i].type);
        write_string(out, chronicle->entries[i].text);
    }
}

bool chronicle_decode(struct chronicle *chronicle, struct reader *in)
{
    chronicle->dropped = read_varint(in);
    for (uint32_t left = read_u16(in); left && !in->failed; left--) {
        struct chronicle_entry entry = {.time = read_varint(in)};
        entry.type = read_string(in, CHRONICLE_LONGEST_TYPE);
        entry.text = read_string(in, CHRONICLE_LONGEST_TEXT);
        append(chronicle, entry);
    }
    return !in->failed;
}
