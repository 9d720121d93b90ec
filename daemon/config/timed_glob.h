/* glob(3) that passes over folders which do not answer. Each use of a path runs on a thread. */
#pragma once

#include "common/util.h"

#include <glob.h>

/* A folder is waited for until the deadline, by thread_now, and after that for a moment. A name that cannot
 * be looked up is taken to exist. End with globfree. */
int timed_glob(const char *pattern, uint64_t deadline, glob_t *found);

/* False also if it does not answer in a moment. */
bool timed_exists(const char *path);
