/* The engine's state as JSON. The fields are public: docs/commands.md lists them. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/control/json.h"

struct json_object *report_status(struct array *array);
struct json_object *report_work(struct array *array); /* background work alone */
struct json_object *report_location(struct array *array, uint64_t offset);
struct json_object *report_balance(struct array *array);
struct json_object *report_history(const struct chronicle *history);
struct json_object *report_traffic(const struct array *array,
                                   uint64_t uptime); /* the counters behind iostat */

/* Adds the fields that describe a layout. */
void report_layout(struct json_object *object, const struct layout *layout, uint32_t members,
                   uint32_t chunk_bytes);

/* Adds "features", and "upgrades": those that an upgrade would bring. */
void report_features(struct json_object *object, struct feature_set features);

struct uuid_text {
    char text[37];
};

struct uuid_text format_uuid(const uint8_t uuid[UUID_BYTES]);
struct json_object *report_doubts(const struct doubts *doubts);

/* Appends an object with its cause and remedy. */
void report_problem(struct json_object *list, const struct error *problem);
