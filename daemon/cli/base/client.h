/* A command's connection to the daemon that serves its config. */
#pragma once

#include "common/bytes.h"
#include "daemon/cli/base/cli.h"
#include "daemon/config/config.h"

enum { EXIT_UNREACHABLE = 3 };
#define NO_TIMEOUT UINT64_MAX

/* Starts zeroed. It connects when first asked, and again after a failure. */
struct client {
    struct config *config;
    struct error error;
    bool unreachable; /* the error is that no daemon is serving, not that it refused */
    bool starting;    /* and one is about to */
    bool connected;
    int fd;
    struct writer input;
};

#define SCOPED_CLIENT __attribute__((cleanup(client_close)))

/* Loads the config. */
bool client_open(struct client *client, const char *config_argument);
void client_close(struct client *client);

struct json_object *request_new(const char *command);

/* Takes the request over. Returns the reply; or NULL, having set the client's error. */
struct json_object *client_ask(struct client *client, struct json_object *request);

/* The next line that the daemon sends unasked. */
struct json_object *client_receive(struct client *client, uint64_t timeout);

/* Whether the last request failed because no daemon is there at all. */
bool client_found_none(const struct client *client);

/* Prints the client's error and returns the exit status for it. */
int client_failure(const struct client *client);
