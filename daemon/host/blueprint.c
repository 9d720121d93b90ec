#include "daemon/host/blueprint.h"

#include "daemon/config/units.h"
#include "daemon/host/partitions.h"
#include "layout/families/families.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

struct identity {
    char text[DISK_IDENTITY_BYTES];
};

struct drafting {
    const struct config *config;
    const struct machine *machine;
    const struct path_list *paths;
    struct identity *identities; /* of the paths */
};

static int list_disks(const struct config *config, struct path_list *paths, struct error *error)
{
    for (size_t i = 0; i < config->disks.count; i++) {
        const size_t before = paths->count;
        path_expand(config->directory, &config->disks.paths[i], 1, paths);
        if (paths->count == before) {
            fail(error, ENOENT,
                 "a glob matches only what exists; for files to be made, write a range: d{0..20}.img",
                 "nothing matches \"%s\"", config->disks.paths[i]);
            return config_blame(config, "array.disks", error);
        }
    }
    if (paths->count <= LAYOUT_MAX_MEMBERS)
        return 0;
    fail(error, E2BIG, "make several arrays", "%zu disks are more than the limit of %d", paths->count,
         LAYOUT_MAX_MEMBERS);
    return config_blame(config, "array.disks", error);
}

/* The first position of a disk under any of its names, or -1. */
static int position_of(const struct drafting *drafting, const char *path)
{
    struct identity identity;
    machine_identify(drafting->machine, path, drafting->config->tunables.disk_timeout, identity.text);
    for (size_t i = 0; i < drafting->paths->count; i++) {
        if (strcmp(drafting->identities[i].text, identity.text) == 0)
            return (int)i;
    }
    return -1;
}

static int check_each_disk_once(const struct drafting *drafting, struct error *error)
{
    const struct config *const config = drafting->config;
    char *const *const paths = drafting->paths->paths;
    for (size_t i = 0; i < drafting->paths->count; i++) {
        const int first = position_of(drafting, paths[i]);
        if (first >= 0 && (size_t)first != i) {
            fail(error, EINVAL, "list each disk once", "a disk is listed twice, as %s and as %s",
                 paths[first], paths[i]);
            return config_blame(config, "array.disks", error);
        }
    }
    SCOPED_PATHS struct path_list spares = config_expand(config, &config->spares);
    for (size_t i = 0; i < spares.count; i++) {
        if (position_of(drafting, spares.paths[i]) >= 0) {
            fail(error, EINVAL, "take it out of one list", "%s is listed twice: it is in array.disks too",
                 spares.paths[i]);
            return config_blame(config, "array.spares", error);
        }
    }
    return 0;
}

static int fill_domains(const struct drafting *drafting, struct layout_domain *domains, struct error *error)
{
    const struct config *const config = drafting->config;
    for (size_t i = 0; i < config->domain_count; i++) {
        const struct config_domain *const domain = &config->domains[i];
        SCOPED_PATHS struct path_list paths = config_expand(config, &domain->disks);
        domains[i].name = domain->name;
        if (!paths.count)
            return fail(error, ENOENT, "correct the pattern", "%s:%u: domain.disks: nothing matches \"%s\"",
                        config->path, domain->line, domain->disks.paths[0]);
        for (size_t j = 0; j < paths.count; j++) {
            const int member = position_of(drafting, paths.paths[j]);
            if (member < 0 || bitset_has(&domains[i].members, (uint32_t)member))
                return fail(error, EINVAL, "a domain lists disks of array.disks, each of them once",
                            "%s:%u: domain.disks: %s is %s", config->path, domain->line, paths.paths[j],
                            member < 0 ? "not in array.disks" : "in this domain already");
            bitset_add(&domains[i].members, (uint32_t)member);
        }
    }
    return 0;
}

int blueprint_make(struct blueprint *blueprint, const struct config *config, const struct machine *machine,
                   struct error *error)
{
    *blueprint = (struct blueprint){0};
    if (partitions_check(config, error) < 0 || list_disks(config, &blueprint->paths, error) < 0)
        return -error->errnum;
    SCOPED struct identity *identities = xcalloc(blueprint->paths.count, sizeof *identities);
    for (size_t i = 0; i < blueprint->paths.count; i++)
        machine_identify(machine, blueprint->paths.paths[i], config->tunables.disk_timeout,
                         identities[i].text);
    const struct drafting drafting = {config, machine, &blueprint->paths, identities};
    struct layout_domain *const domains = blueprint->domains = xcalloc(config->domain_count, sizeof *domains);
    if (check_each_disk_once(&drafting, error) < 0 || fill_domains(&drafting, domains, error) < 0)
        return -error->errnum;
    blueprint->request = (struct layout_request){
        .code = config->code,
        .placement = config->placement,
        .placement_given = config_line(config, "array.placement") != 0,
        .members = (uint32_t)blueprint->paths.count,
        .distributed_spares = (uint32_t)config->distributed_spares,
        .spares_given = config_line(config, "array.distributed_spares") != 0,
        .domains = domains,
        .domain_count = (uint32_t)config->domain_count,
    };
    blueprint->layout = layout_new(&blueprint->request, error);
    return blueprint->layout ? 0 : config_blame(config, "array.code", error);
}

void blueprint_free(struct blueprint *blueprint)
{
    path_list_free(&blueprint->paths);
    free(blueprint->domains);
    if (blueprint->layout)
        layout_free(blueprint->layout);
}

static int contradiction(const struct config *config, const char *key, const char *stated,
                         const char *recorded, struct error *error)
{
    fail(error, EINVAL, "correct the key or remove it: it cannot change after create",
         "%s contradicts the labels, which say %s", stated, recorded);
    return config_blame(config, key, error);
}

/* An ERC's data count is left out, since growth changes it. */
static bool same_parameters(const struct spec *stated, const struct spec *recorded)
{
    const struct family *const family = stated->family;
    if (family != recorded->family)
        return false;
    for (size_t i = 0; i < SPEC_MAX_KEYS && family->keys[i].name; i++) {
        const char *const key = family->keys[i].name;
        if (!(family->design && strcmp(key, "data") == 0) &&
            spec_value(stated, key) != spec_value(recorded, key))
            return false;
    }
    return true;
}

static uint32_t first_check(const struct code *code)
{
    uint32_t cell = 0;
    while (code_is_data(code, cell))
        cell++;
    return cell;
}

/* Whether the data cells that both ERCs have feed the same checks. */
static bool same_blocks(const struct code *a, const struct code *b)
{
    const uint32_t a_base = first_check(a), b_base = first_check(b);
    for (uint32_t column = 0; column < min_u64(code_data(a).count, code_data(b).count); column++) {
        const struct cell_list in_a = code_dependents(a, code_data(a).cells[column]);
        const struct cell_list in_b = code_dependents(b, code_data(b).cells[column]);
        for (uint32_t i = 0; i < in_a.count; i++) {
            if (in_a.count != in_b.count || in_a.cells[i] - a_base != in_b.cells[i] - b_base)
                return false;
        }
    }
    return true;
}

/* A file may have moved or be gone, since the labels hold its blocks; only other blocks contradict them. */
static bool file_differs(const char *spec, const struct code *recorded)
{
    struct error ignored;
    struct code *const stated = code_from_spec(spec, &ignored);
    if (!stated)
        return false;
    const bool differs = !same_blocks(stated, recorded);
    code_free(stated);
    return differs;
}

/* Specs are compared, not codes: building one can take seconds, and a later version may build it better. */
static int compare_code(const struct config *config, const struct layout *layout, struct error *error)
{
    const struct code *const code = layout_code(layout);
    struct spec stated, recorded;
    if (spec_for_disks(config->code, layout_members(layout) - layout_spares(layout), &stated, error) < 0)
        return config_blame(config, "array.code", error);
    if (spec_parse(code_spec(code), &recorded, error) < 0 || !same_parameters(&stated, &recorded))
        return contradiction(config, "array.code", config->code, code_spec(code), error);
    if (stated.family->takes_path && file_differs(config->code, code))
        return contradiction(config, "array.code", config->code, "that the code has other blocks", error);
    if (!stated.family->design)
        return 0;
    const uint32_t data = code_data(code).count;
    /* A code with global checks never grows, so its data count is one of its parameters. */
    if (code_globals(code) &&
        (spec_given(&stated, "data") ? spec_value(&stated, "data") != data : spec_given(&recorded, "data")))
        return contradiction(config, "array.code", config->code, code_spec(code), error);
    if ((spec_given(&stated, "data") ? spec_value(&stated, "data") : data + code_room(code)) <= data)
        return 0;
    fail(error, EINPROGRESS, "add the disks with kirkman grow, or state the code that the labels have",
         "%s has more data disks than the labels, which say %s", config->code, code_spec(code));
    return config_blame(config, "array.code", error);
}

static int compare_layout(const struct config *config, const struct layout *layout, struct error *error)
{
    if (config_line(config, "array.placement") && config->placement != layout_placement(layout))
        return contradiction(config, "array.placement", placement_name(config->placement),
                             placement_name(layout_placement(layout)), error);
    if (config_line(config, "array.distributed_spares") &&
        config->distributed_spares != layout_spares(layout)) {
        SCOPED char *stated = xasprintf("%u", (uint32_t)config->distributed_spares);
        SCOPED char *recorded = xasprintf("%u", layout_spares(layout));
        return contradiction(config, "array.distributed_spares", stated, recorded, error);
    }
    return strcmp(config->code, "auto") == 0 ? 0 : compare_code(config, layout, error);
}

int blueprint_compare(const struct config *config, const struct layout *layout, uint32_t chunk_bytes,
                      bool reshaped, struct error *error)
{
    if (config_line(config, "array.chunk_size") && config->chunk_bytes != chunk_bytes)
        return contradiction(config, "array.chunk_size", format_size(config->chunk_bytes).text,
                             format_size(chunk_bytes).text, error);
    const int result = compare_layout(config, layout, error);
    if (result == 0 || !reshaped)
        return result;
    error_remedy(error,
                 "the array has been reshaped, and the labels count; bring the key up to date, or remove it");
    error->errnum = EINPROGRESS;
    return -EINPROGRESS;
}
