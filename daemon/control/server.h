/* The control server: one JSON object a line, each way. It answers from before the array opens until
 * after it closes, and no client can hold up another or make it use unbounded memory. */
#pragma once

#include "daemon/array/array.h"
#include "daemon/control/json.h"
#include "io/loop.h"

struct control_server;

struct control_options {
    struct loop *loop;
    int listener;               /* non-blocking; stays the caller's */
    struct disk_source *faults; /* NULL refuses `inject` */
    uint64_t file_bytes;        /* for files that `replace` and `grow` make */
    /* Adds to a status what the engine does not know. */
    void (*describe)(void *context, struct json_object *status);
    /* Raises the test event, and adds its sequence to the reply. */
    int (*test_alert)(void *context, struct json_object *reply, struct error *error);
    void *context;
};

struct control_server *control_server_start(const struct control_options *options);

/* Commands that need the array are refused before the first of these, and after the second. */
void control_server_offer(struct control_server *server, struct array *array);
void control_server_withdraw(struct control_server *server);

/* Sends an event to the subscribers, and keeps it for later ones. */
void control_server_publish(struct control_server *server, struct json_object *event);

/* Gives clients a moment to read what they are owed, then closes them. After `stopped`, free it. */
void control_server_stop(struct control_server *server, void (*stopped)(void *context), void *context);
void control_server_free(struct control_server *server);
