#include "daemon/control/json.h"

#include "common/bytes.h"
#include "common/log.h"

#include <math.h>
#include <stdio.h>

void json_drop(struct json_object **object)
{
    json_object_put(*object);
}

struct json_object *json_text(const char *text)
{
    if (!text)
        return NULL;
    /* JSON has its own escapes for ASCII control characters, so those stay as they are. */
    struct writer out = {0};
    while (*text) {
        size_t length = 0;
        while ((unsigned char)text[length] >= ' ')
            length++;
        SCOPED char *piece = xasprintf("%.*s", (int)length, text);
        SCOPED char *printable = text_printable(piece);
        write_bytes(&out, printable, strlen(printable));
        text += length;
        if (*text)
            write_u8(&out, (uint8_t)*text++);
    }
    write_u8(&out, 0);
    SCOPED char *whole = (char *)out.data;
    return json_object_new_string(whole);
}

void json_set_text(struct json_object *object, const char *key, const char *text)
{
    json_object_object_add(object, key, json_text(text));
}

void json_set_number(struct json_object *object, const char *key, uint64_t number)
{
    json_object_object_add(object, key, json_object_new_uint64(number));
}

void json_set_real(struct json_object *object, const char *key, double real)
{
    char digits[32];
    snprintf(digits, sizeof digits, "%.15g", real);
    json_object_object_add(object, key, isfinite(real) ? json_object_new_double_s(real, digits) : NULL);
}

void json_set_flag(struct json_object *object, const char *key, bool flag)
{
    json_object_object_add(object, key, json_object_new_boolean(flag));
}

struct json_object *json_set_object(struct json_object *object, const char *key)
{
    struct json_object *const child = json_object_new_object();
    json_object_object_add(object, key, child);
    return child;
}

struct json_object *json_set_array(struct json_object *object, const char *key)
{
    struct json_object *const child = json_object_new_array();
    json_object_object_add(object, key, child);
    return child;
}

struct json_object *json_append_object(struct json_object *array)
{
    struct json_object *const child = json_object_new_object();
    json_object_array_add(array, child);
    return child;
}

struct json_object *json_get(const struct json_object *object, const char *key)
{
    struct json_object *value = NULL;
    json_object_object_get_ex(object, key, &value);
    return value;
}

const char *json_get_text(const struct json_object *object, const char *key)
{
    struct json_object *const value = json_get(object, key);
    return json_object_is_type(value, json_type_string) ? json_object_get_string(value) : "";
}

uint64_t json_get_number(const struct json_object *object, const char *key)
{
    const struct json_object *const value = json_get(object, key);
    return json_object_is_type(value, json_type_int) ? json_object_get_uint64(value) : 0;
}

double json_get_real(const struct json_object *object, const char *key)
{
    const struct json_object *const value = json_get(object, key);
    const bool numeric =
        json_object_is_type(value, json_type_double) || json_object_is_type(value, json_type_int);
    return numeric ? json_object_get_double(value) : 0;
}

bool json_get_flag(const struct json_object *object, const char *key)
{
    const struct json_object *const value = json_get(object, key);
    return json_object_is_type(value, json_type_boolean) && json_object_get_boolean(value);
}

size_t json_count(const struct json_object *array)
{
    return json_object_is_type(array, json_type_array) ? json_object_array_length(array) : 0;
}

const char *json_line(struct json_object *object)
{
    return json_object_to_json_string_ext(object, JSON_C_TO_STRING_PLAIN | JSON_C_TO_STRING_NOSLASHESCAPE);
}
