/* Where members seek, a stream of reads is answered from longer reads that were made before it asked. Those
 * are ordinary reads of the export, and each is thrown away when anything might change what it says. */
#pragma once

#include "daemon/array/export/request.h"

void read_ahead_init(struct array *array);
void read_ahead_stop(struct array *array); /* waits until none of its reads is under way */
void read_ahead_end(struct array *array);

void read_with_ahead(struct request_state *state);  /* starts a client's read */
void read_ahead_give_back(struct stretch *stretch); /* what a reply has borrowed; NULL is ignored */
void read_ahead_forget(struct array *array, uint64_t offset, uint64_t length);
void read_ahead_age(struct array *array); /* several times a second */
