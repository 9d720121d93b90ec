/* Paths, URIs and patterns, as a config or a command line gives them. */
#pragma once

#include "daemon/array/array.h"

enum { PATHS_MAX = 4096 }; /* from one list of patterns */

void path_list_add(struct path_list *list, const char *path);
void path_list_assign(struct path_list *list, const struct path_list *from); /* a copy */
void path_list_sort(struct path_list *list);                                 /* in natural order */
#define SCOPED_PATHS __attribute__((cleanup(path_list_free)))

bool path_is_uri(const char *path);

/* An allocated absolute path. Links are not followed: /dev/disk/by-id names are the ones worth keeping.
 * In a URI, the parameters that name files are made absolute. */
char *path_resolve(const char *directory, const char *path);

/* Adds what the patterns stand for now: each item of a range such as {0..20} or {b..m}, and each match of
 * a glob, in natural order. A plain path is added whether or not it exists. False if that exceeds PATHS_MAX.
 */
bool path_expand(const char *directory, char *const *patterns, size_t count, struct path_list *list);

/* The same, but it passes over folders that have not answered in this time, where path_expand would wait.
 * With no time it touches none, and a glob stands for itself. */
bool path_expand_within(const char *directory, const struct path_list *patterns, uint64_t patience,
                        struct path_list *list);

/* Printable text that stands for this path in a list of patterns. Allocated. */
char *path_as_pattern(const char *path);

/* Whether expanding them needs the filesystem. */
bool path_list_has_glob(const struct path_list *patterns);

/* Makes the folder and its missing parents, private to their owner. */
int path_make_directory(const char *path, struct error *error);

/* The same, for folders whose names others could have taken first, as in /tmp: it must be ours alone. */
int path_make_private_directory(const char *path, struct error *error);
