/* Zones and reshapes, as JSON. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/control/json.h"

void report_zones(struct json_object *object, const struct zone_view *zones,
                  uint32_t count);                                                      /* adds "zones" */
void report_zone_shapes(struct json_object *object, const struct reshape_shape *shape); /* likewise */
struct json_object *report_reshape(const struct reshape_order *order);
