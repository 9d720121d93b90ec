/* Which events a person should hear of, and the words of an alert. Pure. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/control/json.h"
#include "daemon/service/hooks.h"

bool alert_is_called_for(const struct json_object *event);

/* `events` is a list, and `omitted` counts those that it had no room for. `status` is NULL unless the array
 * is being served. */
struct alert alert_compose(const struct config *config, const struct json_object *events, size_t omitted,
                           const struct json_object *status);
void alert_free(struct alert *alert);
