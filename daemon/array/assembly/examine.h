/* What a drive that claims to be one of our tenants really holds, judged by its root and its own label. */
#pragma once

#include "daemon/array/drive/label_io.h"
#include "daemon/array/member/tenant.h"

/* Waits. Finds out how far the drive is behind, and lowers the tenant's record to that. False if the drive
 * must not be used. The caller owns or holds the drive. */
bool tenant_examine(struct tenant *tenant, struct drive *drive, const struct label_survey *survey);
