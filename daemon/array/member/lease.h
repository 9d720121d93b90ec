/* Leases keep two daemons from writing to members that the kernel cannot lock for us. The owner renews a
 * record on each member, and writes to a member only while its last renewal is younger than the lease. */
#pragma once

#include "daemon/array/drive/owner_record.h"
#include "daemon/array/member/tenant.h"

/* The same for every daemon: a claim that takes longer than this to land is not relied on. */
#define CLAIM_SETTLE (400 * MILLISECOND)

void lease_init(struct array *array);

/* For the claim that comes first. */
uint64_t lease_length(const struct array *array);
bool tenant_shared(const struct tenant *tenant);
bool owner_is_foreign(const struct array *array, const struct owner_record *record);
uint64_t lease_base(const struct array *array); /* the generation that we started from; 0 until then */
void lease_set_base(struct array *array, uint64_t generation);
void lease_draw_beat(struct array *array);
bool lease_write_record(struct array *array, struct drive *drive, bool held); /* waits */
void leases_begin(struct array *array, uint64_t claimed_at);

void lease_note_attached(struct tenant *tenant);
void lease_forget(struct tenant *tenant);
struct tenant_lease lease_inherited(const struct tenant *predecessor);
bool lease_allows_writing(const struct tenant *tenant);

/* Whether nobody else can have written to the array. A read needs that as much as a write does. */
bool owner_is_sure(struct array *array);
void owner_lost(struct array *array, const char *to_whom);

/* These wait. */
bool owner_wait_until_sure(struct array *array); /* for the renewals under way */
/* Whether a returning disk is free: one that another daemon has had since must first outlast that lease. */
bool lease_has_run_out(struct tenant *tenant, struct drive *drive);
void leases_release(struct array *array);
