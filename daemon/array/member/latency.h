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
uint64_t hedge_delay(const struct array *array);   /* how long a read may take before it lags */
