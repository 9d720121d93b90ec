/* What happened to an array that is not healthy, what is at risk, and what to type next. Pure. */
#pragma once

#include "daemon/control/json.h"

/* Adds "advice" to a whole status. `config` is the shell word by which commands name the array. */
void advice_add(struct json_object *status, const char *config);

/* Adds "advice" with one step, for a state that no daemon reports. */
void advice_add_plain(struct json_object *status, const char *happened, const char *risk, const char *step,
                      const char *command);

/* "disk 3 (/dev/sdd, ST4000NM, serial Z1Z0)", from an element of the status's disks. Allocated. */
char *advice_disk_name(const struct json_object *disk);

/* The command that replaces it. NEW stands for a name that only the operator knows. Allocated. */
char *advice_replace_command(const struct json_object *disk, const char *config);

/* The steps as lines that fit `width`: the first starts with `prefix`. Allocated. */
char *advice_steps_text(const struct json_object *advice, const char *prefix, size_t width);
