#include "daemon/config/config.h"

#include "common/rng.h"
#include "common/text.h"
#include "daemon/config/keys.h"
#include "daemon/config/source.h"

#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define SYSTEM_CONFIGS "/etc/kirkman"
#define SYSTEM_RUNTIME "/run/kirkman"

enum { MOST_NAMED = 12 };

const char *config_folder(void)
{
    const char *const chosen = getenv("KIRKMAN_CONFIG_DIR");
    return chosen && chosen[0] == '/' ? chosen : SYSTEM_CONFIGS;
}

static uint64_t default_threads(void)
{
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof cores, &cores) < 0)
        return 4;
    return min_u64((uint64_t)CPU_COUNT(&cores) - 1, 4);
}

static char *default_runtime_base(bool system_wide)
{
    if (system_wide || (geteuid() == 0 && (access(SYSTEM_RUNTIME, F_OK) == 0 || access("/run", W_OK) == 0)))
        return xstrdup(SYSTEM_RUNTIME);
    const char *const session = getenv("XDG_RUNTIME_DIR");
    if (session && session[0] == '/' && access(session, W_OK) == 0)
        return xasprintf("%s/kirkman", session);
    return xasprintf("/tmp/kirkman-%ju", (uintmax_t)geteuid());
}

uint32_t config_hash(const char *text)
{
    uint64_t hash = 0;
    for (; *text; text++)
        hash = mix64(hash + (unsigned char)*text);
    return (uint32_t)hash;
}

static char *file_stem(const char *path)
{
    char *const stem = xstrdup(basename(path));
    char *const extension = strrchr(stem, '.');
    if (extension && strcmp(extension, ".toml") == 0)
        *extension = 0;
    return stem;
}

static int is_config(const struct dirent *entry)
{
    const char *const extension = strrchr(entry->d_name, '.');
    return entry->d_name[0] != '.' && extension && strcmp(extension, ".toml") == 0;
}

struct path_list config_installed(void)
{
    struct path_list names = {0};
    SCOPED struct dirent **entries = NULL;
    const int count = scandir(config_folder(), &entries, is_config, versionsort);
    for (int i = 0; i < count; i++) {
        SCOPED char *stem = file_stem(entries[i]->d_name);
        path_list_add(&names, stem);
        free(entries[i]);
    }
    return names;
}

char *config_argument(const struct config *config)
{
    return text_shell_word(config->instance && config->instance[0] != '-' ? config->instance : config->path);
}

/* Whether /etc/kirkman/NAME.toml is this file, or a link to it. */
static bool installed_as(const struct config *config, const char *name)
{
    SCOPED char *installed = xasprintf("%s/%s.toml", config_folder(), name);
    SCOPED char *real = strchr(name, '/') ? NULL : realpath(installed, NULL);
    return real && strcmp(real, config->path) == 0;
}

/* An installed config has the folder that its unit names. Others are told apart by where they are. */
static void choose_runtime_directory(struct config *config, const char *argument)
{
    SCOPED char *stem = file_stem(argument);
    const char *const instance = installed_as(config, stem) ? stem : config->name;
    config->system_wide = installed_as(config, instance);
    const char *const chosen = getenv("KIRKMAN_RUNTIME_DIR");
    config->runtime_chosen = chosen && chosen[0] == '/';
    config->runtime_base =
        config->runtime_chosen ? xstrdup(chosen) : default_runtime_base(config->system_wide);
    if (config->system_wide) {
        config->instance = xstrdup(instance);
        config->runtime_directory = xasprintf("%s/%s", config->runtime_base, instance);
        return;
    }
    SCOPED char *plain = xasprintf("%.24s", config->name);
    for (char *letter = plain; *letter; letter++)
        *letter = isalnum((unsigned char)*letter) || *letter == '-' ? *letter : '_';
    config->runtime_directory =
        xasprintf("%s/%s-%08" PRIx32, config->runtime_base, plain, config_hash(config->path));
}

static void fill_dependent_defaults(struct config *config)
{
    if (!config->code)
        config->code = xstrdup("auto");
    if (!config_line(config, "array.spare_delay"))
        config->tunables.spare_delay = config->tunables.disk_timeout;
    if (!config_line(config, "export.tls_required"))
        config->tls_required = config->tls_certificates || config->tls_psk_file;
    if (!config->control_socket)
        config->control_socket = xasprintf("%s/control.sock", config->runtime_directory);
    config->default_listener = !config->listen.count;
    if (config->default_listener) {
        SCOPED char *listener = xasprintf("unix:%s/nbd.sock", config->runtime_directory);
        path_list_add(&config->listen, listener);
    }
}

struct path_list config_expand(const struct config *config, const struct path_list *patterns)
{
    struct path_list paths = {0};
    if (!path_expand_within(config->directory, patterns, config->tunables.disk_timeout, &paths))
        log_warning("%s: a list matches more paths than the limit of %d, and the rest are passed over; "
                    "narrow its globs",
                    config->path, PATHS_MAX);
    return paths;
}

/* Every command loads the config, so this must not touch the folders of the members, which may hang. */
static int check_expansion(const struct config *config, const char *key, const struct path_list *patterns,
                           struct error *error)
{
    struct path_list paths = {0};
    const bool fits = path_expand_within(config->directory, patterns, 0, &paths);
    path_list_free(&paths);
    if (fits)
        return 0;
    fail(error, E2BIG, "narrow the globs and ranges", "more paths than the limit of %d", PATHS_MAX);
    return config_blame(config, key, error);
}

static int check_domains(const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->domain_count; i++) {
        const struct config_domain *const domain = &config->domains[i];
        if (!domain->name || !domain->disks.count)
            return fail(error, EINVAL, "give each [[domain]] a name and its disks",
                        "%s:%u: domain.%s is missing", config->path, domain->line,
                        domain->name ? "disks" : "name");
        for (size_t other = 0; other < i; other++) {
            if (strcmp(config->domains[other].name, domain->name) == 0)
                return fail(error, EINVAL, "rename one, or merge them",
                            "%s:%u: domain.name: \"%s\" is also the name of the domain on line %u",
                            config->path, domain->line, domain->name, config->domains[other].line);
        }
    }
    return 0;
}

static int check_whole(const struct config *config, struct error *error)
{
    if (!config->name) {
        fail(error, EINVAL, "add a line such as name = \"tank\" under [array]", "the key is missing");
        return config_blame(config, "array.name", error);
    }
    if (!config->disks.count) {
        fail(error, EINVAL, "list them under [array], as in disks = [\"/dev/disk/by-id/wwn-*\"]",
             "no disks are given");
        return config_blame(config, "array.disks", error);
    }
    if (config->distributed_spares && config->placement != PLACEMENT_DECLUSTERED) {
        fail(error, EINVAL, "set placement = \"declustered\", or list whole disks in spares",
             "only a declustered array has distributed spares");
        return config_blame(config, "array.distributed_spares", error);
    }
    if (check_expansion(config, "array.disks", &config->disks, error) < 0 ||
        check_expansion(config, "array.spares", &config->spares, error) < 0)
        return -error->errnum;
    return check_domains(config, error);
}

static struct config *parse(const char *bytes, size_t length, const char *path, const char *argument,
                            struct error *error)
{
    struct node root;
    if (source_parse(bytes, length, path, &root, error) < 0)
        return NULL;
    struct config *const config = xcalloc(1, sizeof *config);
    *config = (struct config){
        .path = xstrdup(path),
        .directory = xasprintf("%.*s", (int)max_u64(1, (uint64_t)(strrchr(path, '/') - path)), path),
        .chunk_bytes = 64 * KIB,
        .threads = default_threads(),
        /* A disk takes up to 20 s to wake, and Linux gives its NBD server 30. */
        .tunables.disk_timeout = 25 * SECOND,

        .event_timeout = 60 * SECOND,
        .event_gather = 2 * SECOND,
        .event_all_clear = SECOND * 5 * 60,
        .event_reminder = SECOND * 24 * 3600,
        .smart_interval = SECOND * 30 * 60,
        .smart_timeout = 60 * SECOND,
        .error_limit = 20,
        .replace_failing = true,
    };
    const int result = keys_read(config, &root, error);
    document_free(&root);
    if (result < 0 || check_whole(config, error) < 0) {
        config_free(config);
        return NULL;
    }
    choose_runtime_directory(config, argument);
    fill_dependent_defaults(config);
    return config;
}

struct config *config_parse(const char *bytes, size_t length, const char *path, struct error *error)
{
    return parse(bytes, length, path, path, error);
}

static char *known_arrays(void)
{
    SCOPED_PATHS struct path_list names = config_installed();
    char *text = xasprintf("give the array's TOML file, or the name of one in %s, which has %s",
                           config_folder(), names.count ? "" : "none");
    for (size_t i = 0; i < min_u64(names.count, MOST_NAMED); i++)
        text_append(&text, "%s%s", i ? ", " : "", names.paths[i]);
    if (names.count > MOST_NAMED)
        text_append(&text, " and more: see `kirkman list`");
    return text;
}

/* A folder that has the array's name must not hide the installed config. */
static char *find_file(const char *argument, struct error *error)
{
    SCOPED char *named = xasprintf("%s/%s.toml", config_folder(), argument);
    SCOPED char *exact = xasprintf("%s/%s", config_folder(), argument);
    const char *const candidates[] = {argument, named, exact};
    const bool may_be_name = *argument && !strchr(argument, '/');
    for (size_t i = 0; i < (may_be_name ? COUNT_OF(candidates) : 1); i++) {
        struct stat file;
        const bool found = stat(candidates[i], &file) == 0;
        char *const path = found && S_ISREG(file.st_mode) ? realpath(candidates[i], NULL) : NULL;
        if (path)
            return path;
        if (!found && errno != ENOENT) {
            fail(error, errno, "check the path and its permissions", "cannot reach %s: %s", candidates[i],
                 strerror(errno));
            return NULL;
        }
    }
    SCOPED char *remedy = known_arrays();
    if (access(argument, F_OK) == 0)
        fail(error, EINVAL, remedy, "%s is not a regular file", argument);
    else
        fail(error, ENOENT, remedy, "no such config: %s%s%s", argument, may_be_name ? ", nor " : "",
             may_be_name ? named : "");
    return NULL;
}

struct config *config_load(const char *argument, struct error *error)
{
    SCOPED char *path = find_file(argument, error);
    if (!path)
        return NULL;
    SCOPED char *bytes = xrealloc(NULL, SOURCE_MAX_BYTES + 1, 1);
    FILE *const file = fopen(path, "re");
    const size_t length = file ? fread(bytes, 1, SOURCE_MAX_BYTES + 1, file) : 0;
    const int errnum = !file || ferror(file) ? errno : 0;
    if (file)
        fclose(file);
    if (!errnum)
        return parse(bytes, length, path, argument, error);
    fail(error, errnum, "check its permissions, or run as its owner", "cannot read %s: %s", path,
         strerror(errnum));
    return NULL;
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < config->domain_count; i++) {
        free(config->domains[i].name);
        path_list_free(&config->domains[i].disks);
    }
    struct path_list *const lists[] = {&config->disks, &config->spares, &config->listen, &config->allow,
                                       &config->event_command};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        path_list_free(lists[i]);
    void *const blocks[] = {config->path,
                            config->directory,
                            config->name,
                            config->code,
                            config->cache_directory,
                            config->tls_certificates,
                            config->tls_psk_file,
                            config->control_socket,
                            config->domains,
                            config->runtime_base,
                            config->runtime_directory,
                            config->instance,
                            config->lines,
                            config};
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
}

void config_drop(struct config **config)
{
    config_free(*config);
}

struct nbd_options config_nbd_options(const struct config *config)
{
    return (struct nbd_options){
        .name = config->name,
        .read_only = config->read_only,
        .listen = (const char *const *)config->listen.paths,
        .listen_count = config->listen.count,
        .allow = (const char *const *)config->allow.paths,
        .allow_count = config->allow.count,
        .allow_insecure = config->allow_insecure,
        .tls = {config->tls_certificates, config->tls_psk_file, config->tls_verify_peer,
                config->tls_required},
        .max_connections = (uint32_t)config->max_connections,
        .handshake_timeout = config->handshake_timeout,
    };
}
