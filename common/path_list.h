#pragma once

#include "common/util.h"

/* An allocated array of allocated strings. */
struct path_list {
    char **paths;
    size_t count;
};

void path_list_free(struct path_list *list);
