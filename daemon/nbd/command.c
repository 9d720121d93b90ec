/* Requests: each is checked once, on arrival, and handed to the engine in parts, in order of arrival.
 * When a part cannot start, the connection stops reading; its replies go on. */
#include "daemon/nbd/internal.h"

#include <errno.h>
#include <stdlib.h>

/* What the engine and the reply may hold for one description of extents. */
enum { EXTENTS_CHARGE = ARRAY_MAX_EXTENTS * (sizeof(struct array_extent) + 8) };

/* Loading tables has no data to reply with, but keeps the engine as busy as a read does. */
enum { CACHE_CHARGE = NBD_READ_PART / 2 };

struct rule {
    enum array_op op;
    uint16_t flags; /* allowed beside FUA, which any command may carry */
    bool writes, has_data;
    enum nbd_error past_end;
};

static const struct rule rules[] = {
    [NBD_CMD_READ] = {ARRAY_READ, NBD_CMD_FLAG_DF, false, true, NBD_EINVAL},
    [NBD_CMD_WRITE] = {ARRAY_WRITE, 0, true, true, NBD_ENOSPC},
    [NBD_CMD_FLUSH] = {ARRAY_FLUSH, 0, false, false, NBD_EINVAL},
    [NBD_CMD_TRIM] = {ARRAY_ZERO, 0, true, false, NBD_EINVAL},
    [NBD_CMD_CACHE] = {ARRAY_CACHE, 0, false, false, NBD_EINVAL},
    [NBD_CMD_WRITE_ZEROES] = {ARRAY_ZERO, NBD_CMD_FLAG_NO_HOLE | NBD_CMD_FLAG_FAST_ZERO, true, false,
                              NBD_ENOSPC},
    [NBD_CMD_BLOCK_STATUS] = {ARRAY_EXTENTS, NBD_CMD_FLAG_REQ_ONE, false, false, NBD_EINVAL},
};

static enum nbd_error check(const struct connection *connection, const struct command *command)
{
    const struct handshake *agreed = &connection->handshake;
    if (command->type >= COUNT_OF(rules))
        return NBD_EINVAL;
    const struct rule *rule = &rules[command->type];
    if (rule->writes && agreed->read_only)
        return NBD_EPERM;
    if (command->flags & ~(rule->flags | NBD_CMD_FLAG_FUA))
        return NBD_EINVAL;
    if ((command->flags & NBD_CMD_FLAG_DF) && !agreed->structured)
        return NBD_EINVAL;
    if (command->type == NBD_CMD_BLOCK_STATUS && !agreed->allocation)
        return NBD_EINVAL;
    if (command->type == NBD_CMD_FLUSH)
        return command->offset == 0 && command->left == 0 ? NBD_OK : NBD_EINVAL;
    if (command->left == 0 || (rule->has_data && command->left > NBD_MAX_PAYLOAD))
        return NBD_EINVAL;
    /* Not the size that was agreed: the kernel is told of a new one without a new handshake. */
    const uint64_t size = array_size(connection->server->array);
    if (command->offset > size || command->left > size - command->offset)
        return rule->past_end;
    return NBD_OK;
}

/* Commands and parts start with their link. They are kept for reuse, most recently used first. */
static void *take_unused(struct list *unused, size_t bytes)
{
    if (list_empty(unused))
        return xcalloc(1, bytes);
    struct list *link = unused->previous;
    list_remove(link);
    return link;
}

static void free_unused(struct list *unused)
{
    for (struct list *link = unused->next, *next = NULL; link != unused; link = next) {
        next = link->next;
        free(link);
    }
    list_init(unused);
}

void commands_free_unused(struct nbd_server *server)
{
    free_unused(&server->unused_commands);
    free_unused(&server->unused_parts);
}

/* Parts end on block boundaries, so that cutting a command never splits a block. */
uint32_t command_next_length(const struct command *command, uint32_t most)
{
    return command->left <= most ? command->left : most - (uint32_t)(command->offset % NBD_BLOCK_BYTES);
}

struct part *part_new(struct connection *connection, enum array_op op, uint32_t length)
{
    struct command *command = connection->command;
    const bool fua = (command->flags & NBD_CMD_FLAG_FUA) && (op == ARRAY_WRITE || op == ARRAY_ZERO);
    struct part *part = take_unused(&connection->server->unused_parts, sizeof *part);
    *part = (struct part){
        .connection = connection,
        .command = command,
        .request = {.op = op,
                    .fua = fua,
                    .unmap = !(command->flags & NBD_CMD_FLAG_NO_HOLE),
                    .offset = command->offset,
                    .length = length},
    };
    command->parts++;
    connection->parts++;
    return part;
}

struct part *part_borrow(struct connection *connection)
{
    struct part *part = take_unused(&connection->server->unused_parts, sizeof *part);
    *part = (struct part){.connection = connection, .borrowed = true};
    connection->parts++;
    return part;
}

void part_free(struct part *part)
{
    struct connection *connection = part->connection;
    if (part->in_engine)
        array_release(connection->server->array, &part->request);
    if (part->charge > 0)
        room_give_back(connection, part->pool, part->charge);
    if (part->owns_body)
        free(part->body);
    connection->parts--;
    list_append(&connection->server->unused_parts, &part->link);
}

static enum nbd_error wire_error(int result)
{
    switch (-result) {
    case EPERM:
    case EROFS:
        return NBD_EPERM;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return NBD_ENOSPC;
    default:
        return NBD_EIO;
    }
}

void part_finish(struct part *part)
{
    struct connection *connection = part->connection;
    struct command *command = part->command;
    if (part->request.result < 0 && command->error == NBD_OK)
        command->error = wire_error(part->request.result);
    const bool last = --command->parts == 0 && command->issued;
    part->command = NULL;
    reply_queue(part, command, last);
    if (last)
        list_append(&connection->server->unused_commands, &command->link);
}

static void request_done(struct array_request *request)
{
    struct part *part = CONTAINER_OF(request, struct part, request);
    part->connection->submitted--;
    connection_wake(part->connection);
    part_finish(part);
}

void part_submit(struct part *part)
{
    struct connection *connection = part->connection;
    struct command *command = part->command;
    command->offset += part->request.length;
    command->left -= (uint32_t)part->request.length;
    if (command->left == 0) {
        command->issued = true;
        connection->command = NULL;
    }
    connection->submitted++;
    part->in_engine = true;
    part->request.done = request_done;
    array_submit(connection->server->array, &part->request);
}

/* Ends the command without the engine. Parts already there finish first. */
static void conclude(struct connection *connection)
{
    struct part *part = part_new(connection, ARRAY_FLUSH, 0);
    connection->command->issued = true;
    connection->command = NULL;
    part_finish(part);
}

static bool wait_for_input(struct connection *connection)
{
    connection_receive(connection, (struct iovec){0});
    return false;
}

/* A refused write's payload is still coming, and the next header follows it. */
static bool refuse(struct connection *connection)
{
    struct command *command = connection->command;
    if (command->type == NBD_CMD_WRITE) {
        const size_t skipped = min_u64(input_length(connection), command->left);
        connection->input_start += skipped;
        command->left -= (uint32_t)skipped;
        connection->bulk = false;
        if (command->left > 0)
            return wait_for_input(connection);
    }
    conclude(connection);
    return true;
}

static bool submit_charged(struct connection *connection, enum array_op op, uint32_t length, uint32_t charge)
{
    const enum pool_kind pool = charge > NBD_READ_PART + NBD_BLOCK_BYTES ? POOL_LONG : POOL_SHORT;
    if (!room_take(connection, pool, charge))
        return false;
    struct part *part = part_new(connection, op, length);
    part->pool = pool;
    part->charge = charge;
    part_submit(part);
    return true;
}

/* A simple reply cannot fail half way, so all of it is read and verified before any of it is sent. */
static bool submit_read(struct connection *connection)
{
    const struct command *command = connection->command;
    const bool in_chunks = connection->handshake.structured && !(command->flags & NBD_CMD_FLAG_DF);
    const uint32_t length = in_chunks ? command_next_length(command, NBD_READ_PART) : command->left;
    const uint64_t whole_blocks = round_up(command->offset % NBD_BLOCK_BYTES + length, NBD_BLOCK_BYTES);
    return submit_charged(connection, ARRAY_READ, length, (uint32_t)whole_blocks);
}

static bool take_header(struct connection *connection)
{
    /* The protocol suggests ESHUTDOWN, but qemu and Linux pass that on as an I/O error. What is left
     * unanswered they send again when they have reconnected. */
    if (connection->server->stopping) {
        connection->phase = PHASE_DRAINING;
        return false;
    }
    if (input_length(connection) < NBD_REQUEST_BYTES)
        return wait_for_input(connection);
    const uint8_t *header = connection->input + connection->input_start;
    connection->input_start += NBD_REQUEST_BYTES;
    const struct command parsed = {
        .flags = get_be16(header + 4),
        .type = get_be16(header + 6),
        .cookie = get_be64(header + 8),
        .offset = get_be64(header + 16),
        .left = get_be32(header + 24),
    };

    if (get_be32(header) != NBD_MAGIC_REQUEST) {
        connection_drop(connection, "a request has the wrong magic number");
    } else if (parsed.type == NBD_CMD_WRITE && parsed.left > NBD_MAX_DRAINED) {
        connection_drop(connection, "a write is far longer than the 32 MiB allowed");
    } else if (parsed.type == NBD_CMD_DISC) {
        connection->phase = PHASE_DRAINING;
    } else {
        connection->command = take_unused(&connection->server->unused_commands, sizeof parsed);
        *connection->command = parsed;
        connection->command->error = check(connection, &parsed);
        connection->bulk = parsed.type == NBD_CMD_WRITE && parsed.left > NBD_SMALL_PAYLOAD;
    }
    return true;
}

/* Returns false when it has to wait. */
static bool step(struct connection *connection)
{
    const struct command *command = connection->command;
    if (!connection->payload.part && connection->parts >= NBD_MAX_PARTS && list_empty(&connection->pool_link))
        return false;
    if (!command)
        return take_header(connection);
    if (command->error != NBD_OK && !connection->payload.part) {
        room_stop_waiting(connection);
        return refuse(connection);
    }

    const struct rule *rule = &rules[command->type];
    if (rule->writes && connection->farewell == FAREWELL_ABRUPT) {
        connection->phase = PHASE_DRAINING;
        return false;
    }
    switch (rule->op) {
    case ARRAY_READ:
        return submit_read(connection);
    case ARRAY_WRITE:
        return payload_advance(connection);
    case ARRAY_EXTENTS:
        return submit_charged(connection, ARRAY_EXTENTS, command->left, EXTENTS_CHARGE);
    case ARRAY_CACHE:
        return submit_charged(connection, ARRAY_CACHE, command->left, CACHE_CHARGE);
    default:
        if (rule->op == ARRAY_FLUSH && connection->handshake.read_only)
            conclude(connection);
        else
            part_submit(part_new(connection, rule->op, command->left));
        return true;
    }
}

void commands_advance(struct connection *connection)
{
    bool going = true;
    while (going && connection->phase == PHASE_TRANSMISSION && !connection->stream.receiving)
        going = step(connection);
}

void commands_abandon(struct connection *connection)
{
    struct command *command = connection->command;
    if (!command)
        return;
    room_stop_waiting(connection);
    payload_abandon(connection);
    connection->command = NULL;
    /* Parts that did start must not be answered as if they were the whole. */
    command->error = NBD_EIO;
    command->issued = true;
    if (command->parts == 0)
        list_append(&connection->server->unused_commands, &command->link);
}
