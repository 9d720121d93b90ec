/* Following background work. */
#pragma once

#include "daemon/cli/base/client.h"

/* "[#####...............]  25%, covering 120 MiB/s, 3 min left", from a task of a status. Allocated. */
char *progress_text(const struct json_object *task);

/* Waits until the named task has ended or is paused or, with NULL, until all are so; on a terminal, with a
 * progress bar. Returns the status at that point; or NULL, having set the client's error. */
struct json_object *progress_follow(struct client *client, const char *task, uint64_t timeout);

/* The exit status for a task that has ended. If it stopped short, prints why. */
int progress_verdict(const struct json_object *status, const char *task);
/* The same, but only for a pause; of any task, with NULL. */
int progress_refuse_paused(const struct json_object *status, const char *wanted);
bool progress_cut_short(const struct json_object *status, const char *task); /* by the operator */
