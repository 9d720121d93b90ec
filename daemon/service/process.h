/* The daemon as a process: its signals, its standing with the kernel, and the programs that it starts. */
#pragma once

#include "common/error.h"
#include "daemon/array/array.h"

#include <sys/types.h>

/* Call before any thread or ring exists, since they inherit it. Returns a signalfd for SIGTERM, SIGINT,
 * SIGHUP and SIGCHLD, or a negative errno. */
int process_prepare(struct error *error);

/* Starts a program, with `variables` ("NAME=value") added to the environment. A `detached` one has no input
 * and leads a process group. Returns its pid, or a negative errno. */
pid_t process_spawn(const struct path_list *arguments, const struct path_list *variables, bool detached);

/* A detached one whose output is to be read from `output`, and whose errors go nowhere. */
pid_t process_spawn_piped(const struct path_list *arguments, int *output);

/* If the child has ended, gives its status as a shell would. */
bool process_reap(pid_t child, int *status);
