/* Shorthand over json-c. What is written is valid JSON whatever bytes a string holds. */
#pragma once

#include "common/util.h"

#include <json-c/json.h>

#define SCOPED_JSON __attribute__((cleanup(json_drop)))
void json_drop(struct json_object **object);

/* Bytes that are not UTF-8 become \xNN. NULL gives null. */
struct json_object *json_text(const char *text);

void json_set_text(struct json_object *object, const char *key, const char *text);
void json_set_number(struct json_object *object, const char *key, uint64_t number);
void json_set_real(struct json_object *object, const char *key, double real); /* null unless finite */
void json_set_flag(struct json_object *object, const char *key, bool flag);

/* These add an empty child and return it. The parent owns it. */
struct json_object *json_set_object(struct json_object *object, const char *key);
struct json_object *json_set_array(struct json_object *object, const char *key);
struct json_object *json_append_object(struct json_object *array);

/* A field that is missing or of another type reads as NULL, "", 0 or false. The object may be NULL. */
struct json_object *json_get(const struct json_object *object, const char *key);
const char *json_get_text(const struct json_object *object, const char *key);
uint64_t json_get_number(const struct json_object *object, const char *key);
double json_get_real(const struct json_object *object, const char *key);
bool json_get_flag(const struct json_object *object, const char *key);
size_t json_count(const struct json_object *array); /* 0 for anything but an array */

/* On one line, with no newline. Valid until the object changes or is freed. */
const char *json_line(struct json_object *object);
