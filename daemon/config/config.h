/* An array's TOML file, checked and with its defaults filled in. kirkman.toml(5) describes the keys. */
#pragma once

#include "daemon/config/paths.h"
#include "daemon/nbd/server.h"
#include "io/system_disks.h"

struct config_domain {
    char *name;
    struct path_list disks; /* patterns */
    uint32_t line;
};

/* Paths are absolute, but for the patterns in `disks` and `spares`. */
struct config {
    char *path, *directory;

    char *name;
    struct path_list disks, spares;
    char *code;
    uint32_t placement; /* an enum placement_kind */
    uint32_t io;        /* an enum io_mode */
    uint64_t distributed_spares, chunk_bytes, file_bytes, threads;
    struct array_tunables tunables;
    bool shared;

    uint64_t cache_bytes;  /* 0 until the array is known, unless it is given */
    char *cache_directory; /* or NULL */

    struct path_list listen, allow;
    bool default_listener; /* the file names none */
    bool read_only, write_through, allow_insecure, tls_verify_peer, tls_required;
    char *tls_certificates, *tls_psk_file;
    uint64_t max_connections, handshake_timeout;

    char *control_socket;
    bool fault_injection;

    struct path_list event_command; /* the program and its arguments; may be empty */
    uint64_t event_timeout, event_gather, event_all_clear, event_reminder;

    uint64_t smart_interval, smart_timeout, error_limit; /* 0 turns the first and the last off */
    bool replace_failing;

    struct config_domain *domains;
    size_t domain_count;

    char *runtime_base, *runtime_directory; /* the second is in the first, and is this config's own */
    bool system_wide;                       /* the file is in /etc/kirkman */
    char *instance;                         /* if so, its name there */
    bool runtime_chosen;                    /* by KIRKMAN_RUNTIME_DIR */
    uint32_t *lines;                        /* see config_line */
};

/* The argument is a file, or the name of one in /etc/kirkman. NULL on error. */
struct config *config_load(const char *argument, struct error *error);

/* The folder of installed configs, and the names of those in it, sorted. The caller frees the list. */
const char *config_folder(void);
struct path_list config_installed(void);

/* The shortest word that names this config in a shell command. Allocated. */
char *config_argument(const struct config *config);

/* `path` is absolute. It names the file in errors and anchors relative paths. */
struct config *config_parse(const char *bytes, size_t length, const char *path, struct error *error);

void config_free(struct config *config);
#define SCOPED_CONFIG __attribute__((cleanup(config_drop)))
void config_drop(struct config **config);

/* The line on which a key such as "array.code" stands, or 0 if the file does not set it. */
uint32_t config_line(const struct config *config, const char *key);

/* Puts "PATH:LINE: KEY: " before the error's cause. Returns -errnum. */
int config_blame(const struct config *config, const char *key, struct error *error);

/* The same for a mistake among a section's keys, at the line of the first. */
int config_blame_section(const struct config *config, const char *section, struct error *error);

/* The paths that these patterns stand for now. The caller frees the list. */
struct path_list config_expand(const struct config *config, const struct path_list *patterns);

/* The options point into the config. */
struct nbd_options config_nbd_options(const struct config *config);

/* Tells paths apart in the names of runtime files. Never changes: a new version must find an old stage. */
uint32_t config_hash(const char *text);
