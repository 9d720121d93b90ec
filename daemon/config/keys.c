#include "daemon/config/keys.h"

#include "common/suggest.h"
#include "daemon/config/values.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

#define IN_CONFIG(field) .offset = offsetof(struct config, field)
#define IN_DOMAIN(field) .offset = offsetof(struct config_domain, field)
#define HOUR (3600 * SECOND)

static const char *const placements[] = {[PLACEMENT_FIXED] = "fixed",
                                         [PLACEMENT_ROTATED] = "rotated",
                                         [PLACEMENT_DECLUSTERED] = "declustered",
                                         NULL};
static const char *const io_modes[] = {
    [IO_AUTO] = "auto", [IO_DIRECT] = "direct", [IO_BUFFERED] = "buffered", NULL};
static const char *const sections[] = {"array", "cache", "export", "control", "events", "smart", "domain"};

static const struct key keys[] = {
    {"array.name", read_name, IN_CONFIG(name)},
    {"array.disks", add_pattern, IN_CONFIG(disks), .list = true},
    {"array.spares", add_pattern, IN_CONFIG(spares), .list = true},
    {"array.code", read_code, IN_CONFIG(code)},
    {"array.placement", read_choice, IN_CONFIG(placement), .choices = placements},
    {"array.distributed_spares", read_count, IN_CONFIG(distributed_spares), 0, LAYOUT_MAX_SPARES},
    {"array.chunk_size", read_chunk_size, IN_CONFIG(chunk_bytes), 4 * KIB, MIB},
    {"array.file_size", read_size, IN_CONFIG(file_bytes), ARRAY_MIN_MEMBER, 1024 * TIB},
    {"array.io", read_choice, IN_CONFIG(io), .choices = io_modes},
    {"array.disk_timeout", read_time, IN_CONFIG(tunables.disk_timeout), 10 * MILLISECOND, HOUR},
    {"array.spare_delay", read_time, IN_CONFIG(tunables.spare_delay), 0, HOUR * 24 * 365},
    {"array.rebuild_limit", read_rate, IN_CONFIG(tunables.rebuild_limit), 0, TIB},
    {"array.error_limit", read_count, IN_CONFIG(error_limit), 0, UINT32_MAX},
    {"array.replace_failing", read_flag, IN_CONFIG(replace_failing)},
    {"array.shared", read_flag, IN_CONFIG(shared)},
    {"array.threads", read_count, IN_CONFIG(threads), 0, 64},
    {"cache.size", read_size, IN_CONFIG(cache_bytes), ARRAY_MIN_CACHE, 64 * GIB},
    {"cache.directory", read_path, IN_CONFIG(cache_directory)},
    {"export.listen", add_listener, IN_CONFIG(listen), .list = true},
    {"export.read_only", read_flag, IN_CONFIG(read_only)},
    {"export.write_through", read_flag, IN_CONFIG(write_through)},
    {"export.allow", add_word, IN_CONFIG(allow), .list = true},
    {"export.allow_insecure", read_flag, IN_CONFIG(allow_insecure)},
    {"export.tls_certificates", read_path, IN_CONFIG(tls_certificates)},
    {"export.tls_psk_file", read_path, IN_CONFIG(tls_psk_file)},
    {"export.tls_verify_peer", read_flag, IN_CONFIG(tls_verify_peer)},
    {"export.tls_required", read_flag, IN_CONFIG(tls_required)},
    {"export.max_connections", read_count, IN_CONFIG(max_connections), 1, 4096},
    {"export.handshake_timeout", read_time, IN_CONFIG(handshake_timeout), 10 * MILLISECOND, HOUR},
    {"control.socket", read_path, IN_CONFIG(control_socket)},
    {"control.fault_injection", read_flag, IN_CONFIG(fault_injection)},
    {"events.command", add_argument, IN_CONFIG(event_command), .list = true},
    {"events.timeout", read_time, IN_CONFIG(event_timeout), 10 * MILLISECOND, HOUR},
    {"events.gather", read_time, IN_CONFIG(event_gather), 0, 60 * SECOND},
    {"events.all_clear", read_time, IN_CONFIG(event_all_clear), 10 * MILLISECOND, HOUR * 24},
    {"events.reminder", read_time, IN_CONFIG(event_reminder), 0, HOUR * 24 * 365},
    {"smart.interval", read_time, IN_CONFIG(smart_interval), 0, HOUR * 24 * 365},
    {"smart.timeout", read_time, IN_CONFIG(smart_timeout), 10 * MILLISECOND, HOUR},
    {"domain.name", read_name, IN_DOMAIN(name)},
    {"domain.disks", add_pattern, IN_DOMAIN(disks), .list = true},
};

static const char *short_name(const struct key *key)
{
    return strchr(key->name, '.') + 1;
}

static bool in_section(const struct key *key, const char *section)
{
    return strncmp(key->name, section, strlen(section)) == 0 && key->name[strlen(section)] == '.';
}

static const struct key *find_key(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if (strcmp(keys[i].name, name) == 0)
            return &keys[i];
    }
    return NULL;
}

uint32_t config_line(const struct config *config, const char *key)
{
    const struct key *const found = find_key(key);
    REQUIRE(found);
    return config->lines[found - keys];
}

static int blame_line(const struct config *config, uint32_t line, const char *key, struct error *error)
{
    if (!line)
        return fail(error, error->errnum, error->remedy, "%s: %s: %s", config->path, key, error->cause);
    return fail(error, error->errnum, error->remedy, "%s:%u: %s: %s", config->path, line, key, error->cause);
}

int config_blame(const struct config *config, const char *key, struct error *error)
{
    return blame_line(config, config_line(config, key), key, error);
}

int config_blame_section(const struct config *config, const char *section, struct error *error)
{
    uint32_t first = 0;
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        if (in_section(&keys[i], section) && config->lines[i] && (!first || config->lines[i] < first))
            first = config->lines[i];
    }
    return blame_line(config, first, section, error);
}

static int check_scalar(const struct node *node, struct error *error)
{
    if (node->kind != NODE_SCALAR)
        return fail(error, EINVAL, "give a plain value, such as a text in quotes", "a %s cannot stand here",
                    node->kind == NODE_LIST ? "list" : "table");
    if (node->holds_nul)
        return fail(error, EINVAL, "remove the \\u0000", "the text holds a zero byte");
    if (!node->text[strspn(node->text, " \t")])
        return fail(error, EINVAL, "give a value, or leave it out", "the value is empty");
    if (strlen(node->text) >= PATH_MAX)
        return fail(error, E2BIG, "shorten it", "the value is longer than the limit of %d bytes",
                    PATH_MAX - 1);
    return 0;
}

static int read_scalar(const struct config *config, const struct key *key, const struct node *node,
                       void *owner, struct error *error)
{
    if (check_scalar(node, error) < 0)
        return blame_line(config, node->line, key->name, error);
    SCOPED char *word = xstrdup(node->text + strspn(node->text, " \t"));
    for (size_t length = strlen(word); length > 1 && strchr(" \t", word[length - 1]); length--)
        word[length - 1] = 0;
    const struct value value = {key, node->text, word, config->directory, (char *)owner + key->offset};
    return key->read(&value, error) < 0 ? blame_line(config, node->line, key->name, error) : 0;
}

/* A key of another section, spelled right, is a better guess than a misspelled one of this section. */
static void suggest_key(const char *section, const char *typed, struct error *error)
{
    struct suggestion here = {.typed = typed};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const char *const name = short_name(&keys[i]);
        if (in_section(&keys[i], section)) {
            suggestion_consider(&here, name);
        } else if (strcmp(name, typed) == 0) {
            error_remedy(error, "move it under [%.*s]", (int)strcspn(keys[i].name, "."), keys[i].name);
            return;
        }
    }
    for (size_t i = 0; !*section && i < COUNT_OF(sections); i++)
        suggestion_consider(&here, sections[i]);
    if (here.best)
        error_remedy(error, "did you mean %s?", here.best);
}

static int refuse_unknown(const struct config *config, const char *section, const struct node *node,
                          struct error *error)
{
    fail(error, EINVAL, "remove it; kirkman.toml(5) lists the sections and their keys",
         "%s:%u: unknown %s \"%.80s\"%s%s%s", config->path, node->line,
         node->kind == NODE_TABLE && !*section ? "section" : "key", node->key, *section ? " in [" : "",
         section, *section ? "]" : "");
    suggest_key(section, node->key, error);
    return -EINVAL;
}

/* `owner` is the config, or one of its domains. */
static int read_table(struct config *config, const char *section, const struct node *table, void *owner,
                      struct error *error)
{
    if (table->kind != NODE_TABLE) {
        fail(error, EINVAL, "", "%s:%u: %s must be a section", config->path, table->line, section);
        error_remedy(error, owner == config ? "start it with a line [%s]" : "start each with a line [[%s]]",
                     section);
        return -EINVAL;
    }
    for (const struct node *node = table->items; node < table->items + table->count; node++) {
        SCOPED char *name = xasprintf("%s.%s", section, node->key);
        const struct key *const key = find_key(name);
        if (!key)
            return refuse_unknown(config, section, node, error);
        config->lines[key - keys] = node->line;
        const bool many = key->list && node->kind == NODE_LIST;
        for (size_t i = 0; i < (many ? node->count : 1); i++) {
            if (read_scalar(config, key, many ? &node->items[i] : node, owner, error) < 0)
                return -error->errnum;
        }
    }
    return 0;
}

static int read_domains(struct config *config, const struct node *node, struct error *error)
{
    const bool many = node->kind == NODE_LIST;
    config->domain_count = many ? node->count : 1;
    config->domains = xcalloc(config->domain_count, sizeof *config->domains);
    for (size_t i = 0; i < config->domain_count; i++) {
        const struct node *const table = many ? &node->items[i] : node;
        config->domains[i].line = table->line;
        if (read_table(config, "domain", table, &config->domains[i], error) < 0)
            return -error->errnum;
    }
    return 0;
}

static int read_section(struct config *config, const struct node *node, struct error *error)
{
    if (strcmp(node->key, "domain") == 0 && !node->holds_nul)
        return read_domains(config, node, error);
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (strcmp(node->key, sections[i]) == 0 && !node->holds_nul)
            return read_table(config, sections[i], node, config, error);
    }
    return refuse_unknown(config, "", node, error);
}

int keys_read(struct config *config, const struct node *root, struct error *error)
{
    config->lines = xcalloc(COUNT_OF(keys), sizeof *config->lines);
    for (size_t i = 0; i < root->count; i++) {
        if (read_section(config, &root->items[i], error) < 0)
            return -error->errnum;
    }
    return 0;
}
