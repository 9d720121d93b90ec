/* Carries out requests. */
#include "common/text.h"
#include "daemon/control/internal.h"
#include "daemon/control/report.h"
#include "daemon/control/report_zones.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#define WAIT_POLL (10 * MILLISECOND)

static struct json_object *error_reply(const struct error *error)
{
    struct json_object *const reply = json_object_new_object();
    struct json_object *const fields = json_set_object(reply, "error");
    json_set_text(fields, "code", strerrorname_np(error->errnum));
    json_set_text(fields, "cause", error->cause);
    json_set_text(fields, "remedy", error->remedy);
    return reply;
}

static struct json_object *phase_refusal(const struct control_server *server)
{
    struct error error;
    fail(&error, EAGAIN, "try again when it is serving; its log says what it is doing", "the daemon is %s",
         server->phase);
    struct json_object *const reply = error_reply(&error);
    json_set_text(reply, "phase", server->phase);
    return reply;
}

static void answer_call(struct control_peer *peer, struct json_object *reply)
{
    peer->state = PEER_IDLE;
    peer_reply(peer, reply);
    peer_advance(peer);
}

static void review_done(struct array_call *call)
{
    struct control_peer *const peer = CONTAINER_OF(call, struct control_peer, call);
    answer_call(peer, call->error.errnum ? error_reply(&call->error) : report_doubts(&peer->doubts));
}

static void call_done(struct array_call *call)
{
    struct control_peer *const peer = CONTAINER_OF(call, struct control_peer, call);
    struct json_object *const reply =
        call->error.errnum ? error_reply(&call->error) : json_object_new_object();
    if (!call->error.errnum && peer->server->array)
        json_set_number(reply, "size", array_size(peer->server->array));
    answer_call(peer, reply);
}

static void injected(void *context, int result)
{
    struct control_peer *const peer = context;
    if (result < 0)
        fail(&peer->call.error, -result, "check that the disk is present and can be written",
             "the fault could not be injected: %s", strerror(-result));
    call_done(&peer->call);
}

static void poll_work(struct timer *timer)
{
    struct control_peer *const peer = CONTAINER_OF(timer, struct control_peer, timer);
    struct control_server *const server = peer->server;
    if (server->array && array_busy(server->array) &&
        server->runtime->now(server->runtime) < peer->deadline) {
        server->runtime->arm(server->runtime, timer, WAIT_POLL);
        return;
    }
    answer_call(peer, server->array ? report_work(server->array) : phase_refusal(server));
}

static void start_waiting(struct control_peer *peer, uint64_t timeout)
{
    struct runtime *const runtime = peer->server->runtime;
    peer->state = PEER_WAITING;
    peer->deadline = timeout == UINT64_MAX ? timeout : runtime->now(runtime) + timeout;
    peer->timer.fire = poll_work;
    runtime->arm(runtime, &peer->timer, 0);
}

/* As many as an error has room for. The folder that they share is given once. */
static char *known_disks(const struct array_status *status)
{
    enum { ROOM = 480 };
    const char *const first = status->members[0].path;
    size_t shared =
        disk_path_is_uri(first) || !strchr(first, '/') ? 0 : (size_t)(strrchr(first, '/') - first) + 1;
    for (uint32_t i = 0; i < status->member_count; i++)
        shared = strncmp(status->members[i].path, first, shared) == 0 ? shared : 0;
    char *text = xasprintf("the disks are 0 to %u%s%.*s", status->member_count - 1, shared ? ", in " : "",
                           (int)shared, first);
    for (uint32_t i = 0; i < status->member_count; i++) {
        const char *const name = status->members[i].path + shared;
        if (strlen(text) + strlen(name) > ROOM) {
            text_append(&text, " and %u more", status->member_count - i);
            break;
        }
        text_append(&text, "%s%u %s", i ? ", " : ": ", i, name);
    }
    return text;
}

/* Returns the member and gives an allocated copy of its path, or returns a negative errno. */
static int find_member(struct array *array, const struct control_request *request, int named, char **path,
                       struct error *error)
{
    static const char remedy[] = "give an index or a path that kirkman status shows";
    const uint64_t member = request->disk_path ? (uint64_t)named : request->disk_index;
    struct array_status status;
    array_status(array, &status);
    SCOPED char *known = member < status.member_count ? NULL : known_disks(&status);
    if (!known)
        *path = xstrdup(request->disk_path ? request->disk_path : status.members[member].path);
    array_status_free(&status);
    if (known && request->disk_path)
        return fail(error, ENXIO, remedy, "%s is not a member of the array: %s", request->disk_path, known);
    if (known)
        return fail(error, ENXIO, remedy, "there is no disk %" PRIu64 ": %s", member, known);
    return (int)member;
}

static void start_review(struct control_peer *peer, const struct control_request *request, uint32_t member)
{
    const enum member_change change = request->command == CONTROL_FAIL      ? CHANGE_FAIL
                                      : request->command == CONTROL_REPLACE ? CHANGE_REPLACE
                                                                            : CHANGE_CANCEL;
    peer->call.done = review_done;
    array_review(peer->server->array, change, member,
                 change == CHANGE_REPLACE ? request->paths.paths[0] : request->disk_path, &peer->doubts,
                 &peer->call);
}

static int start_member_call(struct control_peer *peer, const struct control_request *request,
                             struct error *error)
{
    const struct control_options *const options = &peer->server->options;
    struct array *const array = peer->server->array;
    if (request->command == CONTROL_INJECT && !options->faults)
        return fail(error, EPERM,
                    "set fault_injection = true under [control] and restart, on a test array only",
                    "fault injection is not allowed for this array");
    SCOPED char *path = NULL;
    const int member = find_member(array, request, peer->named_member, &path, error);
    if (member < 0)
        return member;
    if (request->command == CONTROL_INJECT)
        return fault_inject(options->faults, path, &request->fault, injected, peer, error);
    if (request->dry_run)
        start_review(peer, request, (uint32_t)member);
    else if (request->command == CONTROL_CANCEL)
        array_cancel(array, (uint32_t)member, &peer->call);
    else if (request->command == CONTROL_FAIL)
        array_fail(array, (uint32_t)member, request->disk_path, &peer->call);
    else if (request->command == CONTROL_CLEAR)
        array_clear(array, (uint32_t)member, request->disk_path, &peer->call);
    else if (request->command == CONTROL_ONLINE)
        array_online(array, (uint32_t)member, request->disk_path, &peer->call);
    else
        array_replace(array, (uint32_t)member, request->paths.paths[0], options->file_bytes, request->force,
                      &peer->call);
    return 0;
}

static void looked_up(struct array_call *call)
{
    struct control_peer *const peer = CONTAINER_OF(call, struct control_peer, call);
    struct control_request request = peer->pending;
    *call = (struct array_call){.done = call_done};
    const int result = peer->server->array ? start_member_call(peer, &request, &call->error)
                                           : fail(&call->error, ESHUTDOWN, "try again once it is running",
                                                  "the array is stopping");
    control_request_free(&request);
    if (result < 0)
        call_done(call);
}

static void look_up(struct control_peer *peer, struct control_request *request)
{
    peer->pending = *request;
    *request = (struct control_request){0};
    peer->call.done = looked_up;
    array_look_up(peer->server->array, peer->pending.disk_path, &peer->named_member, &peer->call);
}

static void reshape_done(struct array_call *call)
{
    struct control_peer *const peer = CONTAINER_OF(call, struct control_peer, call);
    const bool plain = call->error.errnum || peer->pending.command == CONTROL_GROW;
    struct json_object *const reply = plain ? NULL : report_reshape(&peer->pending.order);
    control_request_free(&peer->pending);
    if (plain)
        call_done(call);
    else
        answer_call(peer, reply);
}

/* A growth answers with the new size, however long that takes. */
static void start_reshape(struct control_peer *peer, struct control_request *request)
{
    struct reshape_order *const order = &peer->pending.order;
    peer->pending = *request;
    *request = (struct control_request){0};
    order->add = peer->pending.paths;
    order->force = peer->pending.force;
    order->dry_run = peer->pending.dry_run;
    order->wait = peer->pending.command == CONTROL_GROW;
    order->odds = !order->wait;
    order->file_bytes = peer->server->options.file_bytes;
    peer->call.done = reshape_done;
    array_reshape(peer->server->array, order, &peer->call);
}

static int start_call(struct control_peer *peer, struct control_request *request, struct error *error)
{
    struct control_server *const server = peer->server;
    if (peers_in_state(server, PEER_CALLING) >= MOST_CALLS)
        return fail(error, EBUSY, "try again when some have ended",
                    "%d commands are under way, which is the limit", MOST_CALLS);
    peer->call = (struct array_call){.done = call_done};
    if (request->command == CONTROL_SCRUB)
        array_scrub(server->array, &peer->call);
    else if (request->command == CONTROL_BALANCE)
        array_balance(server->array, &peer->call);
    else if (request->command == CONTROL_CLEAR && !request->has_disk)
        array_clear_all(server->array, &peer->call);
    else if (request->command == CONTROL_PAUSE)
        array_pause(server->array, request->task, &peer->call);
    else if (request->command == CONTROL_RESUME)
        array_resume(server->array, request->task, &peer->call);
    else if (request->command == CONTROL_CANCEL && !request->has_disk)
        array_cancel_task(server->array, request->task, &peer->call);
    else if (request->command == CONTROL_UPGRADE)
        array_upgrade(server->array, &peer->call);
    else if (request->command == CONTROL_RESHAPE ||
             (request->command == CONTROL_GROW && array_grows_by_reshaping(server->array)))
        start_reshape(peer, request);
    else if (request->command == CONTROL_GROW)
        array_grow(server->array, (const char *const *)request->paths.paths, (uint32_t)request->paths.count,
                   server->options.file_bytes, request->force, &peer->call);
    else if (request->disk_path)
        look_up(peer, request);
    else if (start_member_call(peer, request, error) < 0)
        return -error->errnum;
    peer->state = PEER_CALLING;
    return 0;
}

static int locate(struct control_peer *peer, uint64_t offset, struct error *error)
{
    const uint64_t size = array_size(peer->server->array);
    if (offset >= size)
        return fail(error, ERANGE, "give a smaller offset, in bytes",
                    "offset %" PRIu64 " is beyond the export, which has %" PRIu64 " bytes", offset, size);
    peer_reply(peer, report_location(peer->server->array, offset));
    return 0;
}

static int run(struct control_peer *peer, struct control_request *request, struct error *error)
{
    struct control_server *const server = peer->server;
    if (request->command == CONTROL_EVENTS)
        return peer_subscribe(peer, error);
    if (request->command == CONTROL_PING) {
        struct json_object *const reply = json_object_new_object();
        json_set_text(reply, "phase", server->phase);
        json_set_number(reply, "pid", (uint64_t)getpid());
        peer_reply(peer, reply);
    } else if (!server->array) {
        peer_reply(peer, phase_refusal(server));
    } else if (request->command == CONTROL_STATUS) {
        struct json_object *const reply = report_status(server->array);
        server->options.describe(server->options.context, reply);
        peer_reply(peer, reply);
    } else if (request->command == CONTROL_ALERT) {
        SCOPED_JSON struct json_object *reply = json_object_new_object();
        if (server->options.test_alert(server->options.context, reply, error) < 0)
            return -error->errnum;
        peer_reply(peer, json_object_get(reply));
    } else if (request->command == CONTROL_HISTORY) {
        peer_reply(peer, report_history(array_history(server->array)));
    } else if (request->command == CONTROL_IOSTAT) {
        peer_reply(peer,
                   report_traffic(server->array, server->runtime->now(server->runtime) - server->started));
    } else if (request->command == CONTROL_LOCATE) {
        return locate(peer, request->offset, error);
    } else if (request->command == CONTROL_WAIT) {
        start_waiting(peer, request->timeout);
    } else if (request->command == CONTROL_BALANCE && request->dry_run) {
        peer_reply(peer, report_balance(server->array));
    } else {
        return start_call(peer, request, error);
    }
    return 0;
}

void commands_run(struct control_peer *peer, const char *line, size_t length)
{
    struct control_request request;
    struct error error;
    if (control_request_parse(line, length, &request, &error) < 0 || run(peer, &request, &error) < 0)
        peer_reply(peer, error_reply(&error));
    control_request_free(&request);
}
