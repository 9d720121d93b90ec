/* After a read error: a bad sector is repaired, but a tenant that can read nothing is dropped. */
#pragma once

#include "daemon/array/member/tenant.h"

void tenant_test(struct tenant *tenant); /* waits */
