/* Starts programs from a thread, one at a time, since loading one can hang. The thread has only the standard
 * descriptors: a child that inherited the members would have to close them, and would hang with any one. */
#pragma once

#include "daemon/service/process.h"

struct spawner;

struct spawner *spawner_new(void); /* before any disk is opened */
void spawner_free(struct spawner *spawner);

/* As process_spawn, detached. SIGCHLD tells when spawner_take has its result. */
void spawner_start(struct spawner *spawner, const struct path_list *arguments,
                   const struct path_list *variables);
bool spawner_take(struct spawner *spawner, pid_t *result);
