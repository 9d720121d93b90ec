/* How busy each tenant is with reads, and how long a read should take. */
#pragma once

#include "daemon/array/member/tenant.h"

void latency_init(struct array *array);
void latency_age(struct array *array); /* several times a second */

/* Whether enough of the members seek that work should be shaped for them. */
bool array_seeks(const struct array *array);
uint64_t array_seek_time(const struct array *array); /* of a typical member, if so */

void tenant_note_read(struct tenant *tenant);
uint64_t tenant_load(const struct tenant *tenant); /* of an attached one, to compare with others */

/* A read that has taken this long is answered from other members, as soon as a hedge is due for its own. */
uint64_t hedge_delay(const struct array *array);
bool hedge_is_due(const struct tenant *tenant);
void hedge(struct array *array, struct io *read); /* gives it up; a late error is still repaired */
