/* A tenant's comings and goings: attached, taking part, dropped, and when to look for it again. */
#pragma once

#include "daemon/array/member/tenant.h"

struct attendance attendance_new(const struct array *array);

void tenant_attach(struct tenant *tenant, struct drive *drive);
void tenant_join(struct tenant *tenant); /* an attached tenant that is out starts to catch up */
void tenant_mark_out(struct tenant *tenant);
void tenant_drop(struct tenant *tenant, const char *reason);
void tenant_drop_full(struct tenant *tenant);
void tenant_detach(struct tenant *tenant); /* closes its drive, and no more */

bool tenant_was_attached(const struct tenant *tenant);
bool tenant_ran_out_of_space(const struct tenant *tenant); /* since the last commit */
bool tenant_left_full(const struct tenant *tenant);
uint64_t tenant_attached_at(const struct tenant *tenant); /* 0 while it is absent */
uint64_t tenant_out_since(const struct tenant *tenant);
const char *tenant_reason(const struct tenant *tenant); /* why it is out, or "" */
void tenant_give_reason(struct tenant *tenant, const char *format, ...) PRINTF_LIKE(2, 3);

bool tenant_sought(const struct tenant *tenant); /* it is absent, and may be attached if it turns up now */
void tenant_put_off(struct tenant *tenant);      /* it turned up, and could not be used */
void tenant_forgive(struct tenant *tenant);      /* the operator wants it back */
