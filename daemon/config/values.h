/* Turning the text of one value into a setting. Errors name neither the file nor the key. */
#pragma once

#include "daemon/config/config.h"

struct key;

struct value {
    const struct key *key;
    const char *text;      /* not empty */
    const char *word;      /* the text, without spaces around it */
    const char *directory; /* of the file */
    void *target;          /* of the type given beside each reader */
};

typedef int value_reader(const struct value *value, struct error *error);

struct key {
    const char *name; /* "section.key" */
    value_reader *read;
    size_t offset; /* of the target */
    uint64_t least, most;
    const char *const *choices; /* ends with NULL */
    bool list;                  /* `read` is called for each item */
};

value_reader read_flag;                                         /* bool */
value_reader read_choice;                                       /* uint32_t: an index into the choices */
value_reader read_count, read_size, read_time;                  /* uint64_t */
value_reader read_chunk_size, read_rate;                        /* uint64_t */
value_reader read_name, read_code, read_path;                   /* char * */
value_reader add_word, add_pattern, add_listener, add_argument; /* struct path_list */
