#include "daemon/control/request.h"

#include "daemon/control/json.h"
#include "layout/families/spec.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_NESTING = 5, MOST_SECONDS = 366 * 24 * 3600 };

static const char see_manual[] = "docs/control.md lists the commands and their fields";

/* Each name in a list stands between spaces. */
static const struct {
    const char *name, *required, *optional;
} commands[CONTROL_COMMANDS] = {
    [CONTROL_PING] = {"ping", "", ""},
    [CONTROL_STATUS] = {"status", "", ""},
    [CONTROL_EVENTS] = {"events", "", ""},
    [CONTROL_LOCATE] = {"locate", " offset ", ""},
    [CONTROL_WAIT] = {"wait", "", " timeout "},
    [CONTROL_FAIL] = {"fail", " disk ", " dry_run "},
    [CONTROL_ONLINE] = {"online", " disk ", ""},
    [CONTROL_REPLACE] = {"replace", " disk path ", " force dry_run "},
    [CONTROL_CANCEL] = {"cancel", "", " disk task dry_run "},
    [CONTROL_GROW] = {"grow", " paths ", " force "},
    [CONTROL_RESHAPE] = {"reshape", "",
                         " code placement distributed_spares add remove size domains force dry_run "},
    [CONTROL_SCRUB] = {"scrub", "", ""},
    [CONTROL_BALANCE] = {"balance", "", " dry_run "},
    [CONTROL_INJECT] = {"inject", " disk fault ", " offset length probability count seed delay rate "},
    [CONTROL_ALERT] = {"alert", "", ""},
    [CONTROL_UPGRADE] = {"upgrade", "", ""},
    [CONTROL_PAUSE] = {"pause", "", " task "},
    [CONTROL_RESUME] = {"resume", "", " task "},
    [CONTROL_CLEAR] = {"clear", "", " disk "},
    [CONTROL_HISTORY] = {"history", "", ""},
    [CONTROL_IOSTAT] = {"iostat", "", ""},
};

/* Readers return NULL, or what the value should have been. */
typedef const char *field_reader(struct json_object *value, void *target);

/* NULL unless the value is a string with no zero byte in it. */
static const char *plain_text(struct json_object *value)
{
    if (!json_object_is_type(value, json_type_string))
        return NULL;
    const char *const text = json_object_get_string(value);
    return strlen(text) == (size_t)json_object_get_string_len(value) ? text : NULL;
}

static const char *path_text(struct json_object *value)
{
    const char *const text = plain_text(value);
    return text && strlen(text) < PATH_MAX && (text[0] == '/' || disk_path_is_uri(text)) ? text : NULL;
}

static bool real_up_to(const struct json_object *value, double most)
{
    const bool numeric =
        json_object_is_type(value, json_type_int) || json_object_is_type(value, json_type_double);
    return numeric && json_object_get_double(value) >= 0 && json_object_get_double(value) <= most;
}

static const char *take_flag(struct json_object *value, void *target)
{
    if (!json_object_is_type(value, json_type_boolean))
        return "true or false";
    *(bool *)target = json_object_get_boolean(value);
    return NULL;
}

static const char *take_number(struct json_object *value, void *target)
{
    if (!json_object_is_type(value, json_type_int) || json_object_get_int64(value) < 0)
        return "a whole number that is not negative";
    *(uint64_t *)target = json_object_get_uint64(value);
    return NULL;
}

static const char *take_seconds(struct json_object *value, void *target)
{
    if (!real_up_to(value, MOST_SECONDS))
        return "a number of seconds, up to a year";
    *(uint64_t *)target = (uint64_t)(json_object_get_double(value) * (double)SECOND);
    return NULL;
}

static const char *take_probability(struct json_object *value, void *target)
{
    if (!real_up_to(value, 1))
        return "a number from 0 to 1";
    *(double *)target = json_object_get_double(value);
    return NULL;
}

static const char *take_fault(struct json_object *value, void *target)
{
    for (enum fault_kind kind = 0; plain_text(value) && kind < FAULT_KINDS; kind++) {
        if (strcmp(plain_text(value), fault_name(kind)) == 0) {
            *(enum fault_kind *)target = kind;
            return NULL;
        }
    }
    return "the name of a fault, such as \"read-error\"";
}

enum task_kind task_named(const char *name)
{
    enum task_kind kind = 0;
    while (kind < TASK_KINDS && strcmp(name, task_name(kind)) != 0)
        kind++;
    return kind;
}

const char *task_names(void)
{
    static char list[TASK_KINDS * 16];
    size_t used = 0;
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++) {
        const char *const separator = !kind ? "" : kind + 1 == TASK_KINDS ? " or " : ", ";
        used += (size_t)snprintf(list + used, sizeof list - used, "%s%s", separator, task_name(kind));
    }
    return list;
}

static const char *take_task(struct json_object *value, void *target)
{
    const enum task_kind kind = task_named(plain_text(value) ? plain_text(value) : "");
    *(enum task_kind *)target = kind;
    return kind == TASK_KINDS ? task_names() : NULL;
}

static const char *take_disk(struct json_object *value, void *target)
{
    struct control_request *const request = target;
    request->has_disk = true;
    if (!path_text(value))
        return take_number(value, &request->disk_index) ? "an index, an absolute path or an NBD URI" : NULL;
    request->disk_path = xstrdup(path_text(value));
    return NULL;
}

static const char *take_path(struct json_object *value, void *target)
{
    struct path_list *const list = target;
    if (!path_text(value))
        return "an absolute path or an NBD URI";
    list->paths = xrealloc(list->paths, list->count + 1, sizeof *list->paths);
    list->paths[list->count++] = xstrdup(path_text(value));
    return NULL;
}

static const char *take_paths(struct json_object *value, void *target)
{
    static const char expected[] = "a list of 1 to 1,024 absolute paths or NBD URIs";
    if (!json_count(value) || json_count(value) > LAYOUT_MAX_MEMBERS)
        return expected;
    for (size_t i = 0; i < json_count(value); i++) {
        if (take_path(json_object_array_get_idx(value, i), target))
            return expected;
    }
    return NULL;
}

static const char *take_code(struct json_object *value, void *target)
{
    if (!plain_text(value) || strlen(plain_text(value)) > SPEC_MAX_LENGTH)
        return "a code's spec, or \"auto\"";
    *(char **)target = xstrdup(plain_text(value));
    return NULL;
}

static const char *take_placement(struct json_object *value, void *target)
{
    struct reshape_order *const order = target;
    for (enum placement_kind kind = 0; plain_text(value) && kind <= PLACEMENT_DECLUSTERED; kind++) {
        if (strcmp(plain_text(value), placement_name(kind)) == 0) {
            order->placement = kind;
            order->placement_given = true;
        }
    }
    return order->placement_given ? NULL : "fixed, rotated or declustered";
}

static const char *take_spares(struct json_object *value, void *target)
{
    struct reshape_order *const order = target;
    uint64_t count = 0;
    order->spares_given = !take_number(value, &count) && count <= LAYOUT_MAX_SPARES;
    order->distributed_spares = (uint32_t)count;
    return order->spares_given ? NULL : "a number from 0 to 16";
}

static const char *take_leaving(struct json_object *value, void *target)
{
    static const char expected[] = "a list of 1 to 1,024 indexes, absolute paths or NBD URIs";
    struct reshape_order *const order = target;
    if (!json_count(value) || json_count(value) > LAYOUT_MAX_MEMBERS)
        return expected;
    for (size_t i = 0; i < json_count(value); i++) {
        struct json_object *const disk = json_object_array_get_idx(value, i);
        uint64_t index = 0;
        if (!take_number(disk, &index) && index < LAYOUT_MAX_MEMBERS)
            bitset_add(&order->remove, (uint32_t)index);
        else if (take_path(disk, &order->remove_paths))
            return expected;
    }
    return NULL;
}

static const char *take_domains(struct json_object *value, void *target)
{
    static const char expected[] = "a list of up to 1,024 objects, each with a name and a list of disks";
    struct reshape_order *const order = target;
    if (!json_object_is_type(value, json_type_array) || json_count(value) > LAYOUT_MAX_MEMBERS)
        return expected;
    order->domains = xcalloc(json_count(value), sizeof *order->domains);
    for (size_t i = 0; i < json_count(value); i++) {
        const struct json_object *const given = json_object_array_get_idx(value, i);
        if (!plain_text(json_get(given, "name")))
            return expected;
        struct named_domain *const domain = &order->domains[order->domain_count++];
        domain->name = xstrdup(plain_text(json_get(given, "name")));
        if (take_paths(json_get(given, "disks"), &domain->disks))
            return expected;
    }
    return NULL;
}

#define AT(field) offsetof(struct control_request, field)
static const struct {
    const char *name;
    field_reader *take;
    size_t offset;
} fields[] = {
    {"disk", take_disk, 0},
    {"task", take_task, AT(task)},
    {"path", take_path, AT(paths)},
    {"paths", take_paths, AT(paths)},
    {"add", take_paths, AT(paths)},
    {"remove", take_leaving, AT(order)},
    {"code", take_code, AT(order.code)},
    {"placement", take_placement, AT(order)},
    {"distributed_spares", take_spares, AT(order)},
    {"size", take_number, AT(order.size)},
    {"domains", take_domains, AT(order)},
    {"force", take_flag, AT(force)},
    {"dry_run", take_flag, AT(dry_run)},
    {"timeout", take_seconds, AT(timeout)},
    {"offset", take_number, AT(offset)},
    {"fault", take_fault, AT(fault.kind)},
    {"length", take_number, AT(fault.length)},
    {"probability", take_probability, AT(fault.probability)},
    {"count", take_number, AT(fault.count)},
    {"seed", take_number, AT(fault.seed)},
    {"delay", take_seconds, AT(fault.delay)},
    {"rate", take_number, AT(fault.rate)},
};

static bool listed(const char *list, const char *name)
{
    SCOPED char *spaced = xasprintf(" %s ", name);
    return !strchr(name, ' ') && strstr(list, spaced);
}

/* A disk stands for its replacement, which is a rebuild. */
static int check_cancel(const struct control_request *request, struct error *error)
{
    if (!request->has_disk && (request->task == TASK_KINDS || request->dry_run))
        return fail(error, EINVAL, see_manual, "cancel needs the field \"disk\"%s",
                    request->dry_run ? " for a dry run" : " or \"task\"");
    if (request->has_disk && request->task != TASK_KINDS && request->task != TASK_REBUILD)
        return fail(error, EINVAL, see_manual, "a %s is not of one disk", task_name(request->task));
    return 0;
}

static int read_fields(struct json_object *object, struct control_request *request, struct error *error)
{
    const char *const command = commands[request->command].name;
    const char *const required = commands[request->command].required;
    json_object_object_foreach (object, name, ignored) {
        (void)ignored;
        if (strcmp(name, "command") != 0 && !listed(required, name) &&
            !listed(commands[request->command].optional, name))
            return fail(error, EINVAL, see_manual, "%s has no field \"%.80s\"", command, name);
    }
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct json_object *const value = json_get(object, fields[i].name);
        if (!value && listed(required, fields[i].name))
            return fail(error, EINVAL, see_manual, "%s needs the field \"%s\"", command, fields[i].name);
        const char *const expected = value ? fields[i].take(value, (char *)request + fields[i].offset) : NULL;
        if (expected)
            return fail(error, EINVAL, see_manual, "\"%s\" must be %s", fields[i].name, expected);
    }
    request->fault.offset = request->offset;
    return request->command == CONTROL_CANCEL ? check_cancel(request, error) : 0;
}

static struct json_object *parse_object(const char *bytes, size_t length, struct error *error)
{
    struct json_tokener *const tokener = json_tokener_new_ex(MOST_NESTING);
    REQUIRE(tokener);
    json_tokener_set_flags(tokener, JSON_TOKENER_STRICT);
    SCOPED_JSON struct json_object *object = json_tokener_parse_ex(tokener, bytes, (int)length);
    const enum json_tokener_error mistake = json_tokener_get_error(tokener);
    const bool whole = json_tokener_get_parse_end(tokener) == length;
    json_tokener_free(tokener);
    if (whole && json_object_is_type(object, json_type_object))
        return json_object_get(object);
    fail(error, EINVAL, "send one object a line, such as {\"command\":\"status\"}",
         "the request is not a JSON object%s%s", mistake ? ": " : "",
         mistake == json_tokener_continue ? "it ends early"
         : mistake                        ? json_tokener_error_desc(mistake)
                                          : "");
    return NULL;
}

int control_request_parse(const char *bytes, size_t length, struct control_request *request,
                          struct error *error)
{
    *request = (struct control_request){
        .timeout = UINT64_MAX,
        .task = TASK_KINDS,
        .fault = control_default_fault,
    };
    if (length > CONTROL_MAX_LINE)
        return fail(error, E2BIG, "send a shorter one", "the request is longer than the limit of %d bytes",
                    CONTROL_MAX_LINE);
    SCOPED_JSON struct json_object *object = parse_object(bytes, length, error);
    if (!object)
        return -EINVAL;
    const char *const name = plain_text(json_get(object, "command"));
    if (!name)
        return fail(error, EINVAL, see_manual, "the request needs the field \"command\", a string");
    for (enum control_command command = 0; command < CONTROL_COMMANDS; command++) {
        if (strcmp(name, commands[command].name) == 0) {
            request->command = command;
            return read_fields(object, request, error);
        }
    }
    return fail(error, EINVAL, see_manual, "unknown command \"%.80s\"", name);
}

void control_request_free(struct control_request *request)
{
    for (size_t i = 0; i < request->paths.count; i++)
        free(request->paths.paths[i]);
    free(request->paths.paths);
    free(request->disk_path);
    free(request->order.code);
    path_list_free(&request->order.remove_paths);
    for (uint32_t i = 0; i < request->order.domain_count; i++) {
        free(request->order.domains[i].name);
        path_list_free(&request->order.domains[i].disks);
    }
    free(request->order.domains);
    *request = (struct control_request){0};
}
