#include "daemon/array/assembly/search.h"

#include "daemon/array/member/tenant.h"

#include <errno.h>
#include <stdlib.h>

/* After this many faults in a row, a member stays out until the operator brings it back. */
enum { MOST_FAULTS = 4 };

struct probe {
    struct list link;
    struct array *array;
    char *path;
    bool hot_spare;
    char identity[DISK_IDENTITY_BYTES];
};

struct report {
    struct list link;
    char text[];
};

void path_list_free(struct path_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->paths[i]);
    free(list->paths);
}

void report_disk(struct array *array, const char *path, const char *type, const char *what)
{
    SCOPED char *text = xasprintf("%s %s", path, what);
    list_for_each (report, &array->reported, struct report, link)
        if (strcmp(report->text, text) == 0)
            return;
    struct report *const report = xcalloc(1, sizeof *report + strlen(text) + 1);
    memcpy(report->text, text, strlen(text));
    list_append(&array->reported, &report->link);
    array_event(array, type, LEVEL_WARNING, NULL, "%s", text);
}

bool search_wants(const struct tenant *tenant)
{
    const struct array *const array = tenant->array;
    if (!tenant->record.used || tenant->drive || tenant->record.held)
        return false;
    if (array->failed)
        return array_now(array) >= min_u64(tenant->retry_at, tenant->out_since + 2 * SECOND);
    return tenant->faults < MOST_FAULTS && array_now(array) >= tenant->retry_at;
}

void candidate_free(struct candidate *candidate)
{
    list_remove(&candidate->link);
    drive_close(candidate->drive);
    free(candidate);
}

static bool is_wanted(const struct probe *probe, const struct label_survey *survey, const char *contents)
{
    struct array *const array = probe->array;
    const struct label_header *const header = &survey->header;
    if (survey->unreadable)
        return false;
    if (!survey->identified || (contents[0] && !survey->first_sound)) {
        SCOPED char *what = xasprintf("holds %s, and is left alone", contents);
        if (contents[0] || !probe->hot_spare)
            report_disk(array, probe->path, "foreign-disk",
                        contents[0] ? what : "has no label, and is left alone");
        return false;
    }
    if (strcmp(header->name, array->options.name) != 0 ||
        (array->label && memcmp(header->array_uuid, array->label->uuid, UUID_BYTES) != 0)) {
        SCOPED char *what = xasprintf("belongs to another array, \"%s\", and is left alone", header->name);
        report_disk(array, probe->path, "foreign-disk", what);
        return false;
    }
    if (survey->unsupported.errnum) {
        fail(&array->refusal, ENOTSUP, survey->unsupported.remedy, "%s: %s", probe->path,
             survey->unsupported.cause);
        return false;
    }
    if (header->read_only && !array->options.read_only) {
        fail(&array->refusal, ENOTSUP, "serve it with --read-only, or use a later release of Kirkman",
             "%s: this release can read, but not write, the array's features: %s", probe->path,
             header->features);
        return false;
    }
    if (!array->label)
        return true;
    const struct tenant *const tenant = tenant_find(array, header->tenant_uuid);
    return tenant && search_wants(tenant);
}

static struct candidate *open_candidate(const struct probe *probe, enum disk_access access, bool first,
                                        bool doubtful)
{
    struct array *const array = probe->array;
    struct disk_opening opening = {.path = probe->path, .access = access, .probe = doubtful};
    struct candidate *const candidate = xcalloc(1, sizeof *candidate);
    list_init(&candidate->link);
    candidate->drive = drive_open(&array->drives, &opening);
    if (candidate->drive) {
        label_survey(candidate->drive, &candidate->survey);
        if (is_wanted(probe, &candidate->survey, opening.contents))
            return candidate;
    } else if (!first && opening.error.errnum == EBUSY) {
        fail(&array->refusal, EBUSY, "stop whatever uses it; an array is served by one daemon at a time",
             "%s is a member of \"%s\", and is already in use", probe->path, array->options.name);
    } else if (opening.error.errnum != ENOENT && !array->opened) {
        SCOPED char *what = xasprintf("is passed over (%s)", opening.error.cause);
        report_disk(array, probe->path, "unusable-disk", what);
    }
    candidate_free(candidate);
    return NULL;
}

/* A local disk is claimed only once it is known to be ours. A server is not claimed, and may not take a
 * second connection. */
static void run_probe(void *context)
{
    struct probe *const probe = context;
    struct array *const array = probe->array;
    const enum disk_access access = array->options.read_only ? DISK_READ_ONLY : DISK_READ_WRITE;
    const bool remote = disk_path_is_uri(probe->path);
    struct candidate *candidate =
        open_candidate(probe, remote ? access : DISK_INSPECT, true, probe->hot_spare);
    if (candidate && (!remote || !candidate->survey.first_sound)) {
        const bool doubtful = !candidate->survey.first_sound;
        candidate_free(candidate);
        candidate = open_candidate(probe, access, false, doubtful);
    }
    if (candidate) {
        if (list_empty(&array->candidates))
            array->candidates_since = array_now(array);
        list_append(&array->candidates, &candidate->link);
    }
    list_remove(&probe->link);
    free(probe->path);
    free(probe);
    signal_raise(&array->changed);
    if (!list_empty(&array->candidates))
        signal_raise(&array->attention);
}

static bool in_hand(const struct array *array, const char *identity)
{
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (array->tenants[id]->drive && strcmp(array->tenants[id]->drive->identity, identity) == 0)
            return true;
    list_for_each (probe, &array->probes, struct probe, link)
        if (strcmp(probe->identity, identity) == 0)
            return true;
    list_for_each (candidate, &array->candidates, struct candidate, link)
        if (candidate->drive && strcmp(candidate->drive->identity, identity) == 0)
            return true;
    return drive_set_lingers(&array->drives, identity);
}

static void start_probe(struct array *array, const char *path, bool hot_spare)
{
    struct probe probe = {.array = array, .hot_spare = hot_spare};
    array->options.source->identify(array->options.source, path, probe.identity);
    if (in_hand(array, probe.identity))
        return;
    struct probe *const started = memcpy(xcalloc(1, sizeof probe), &probe, sizeof probe);
    started->path = xstrdup(path);
    list_append(&array->probes, &started->link);
    fiber_spawn(&array->scheduler, run_probe, started);
}

static void probe_list(struct array *array, struct path_list (*paths)(void *context), bool hot_spare)
{
    struct path_list list = paths ? paths(array->options.context) : (struct path_list){0};
    for (size_t i = 0; i < list.count; i++)
        start_probe(array, list.paths[i], hot_spare);
    path_list_free(&list);
}

void search_start(struct array *array)
{
    probe_list(array, array->options.disks, false);
    probe_list(array, array->options.hot_spares, true);
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (search_wants(array->tenants[id]) && array->tenants[id]->record.path[0])
            start_probe(array, array->tenants[id]->record.path, false);
}

void search_path(struct array *array, const char *path)
{
    start_probe(array, path, false);
}

void search_wait(struct array *array, uint64_t deadline)
{
    while (!list_empty(&array->probes) && signal_wait_until(&array->changed, deadline))
        continue;
}

void search_end(struct array *array)
{
    search_wait(array, NO_DEADLINE);
    list_for_each (candidate, &array->candidates, struct candidate, link)
        candidate_free(candidate);
    list_for_each (report, &array->reported, struct report, link)
        free(report);
    list_init(&array->reported);
}

static bool takes_writes(struct drive *drive)
{
    struct arena *const memory = arena_new();
    const int result = drive_transfer(drive, DISK_WRITE, IO_METADATA, memory, PROBE_OFFSET,
                                      arena_zeroed_blocks(memory, 1), BLOCK_BYTES);
    arena_release(memory);
    return result == 0 && drive_sync(drive) == 0;
}

struct arrivals {
    struct array *array;
    struct candidate **candidates;
};

static void attach_candidate(void *context, size_t index)
{
    struct array *const array = ((struct arrivals *)context)->array;
    struct candidate *const candidate = ((struct arrivals *)context)->candidates[index];
    struct tenant *const tenant = tenant_find(array, candidate->survey.header.tenant_uuid);
    if (!tenant)
        return;
    const bool running = !array->halt && !array->assembling;
    if (tenant_examine(tenant, candidate->drive, &candidate->survey) &&
        (!running || takes_writes(candidate->drive))) {
        /* The operator, or a checkpoint, may have had other ideas meanwhile. */
        if (tenant == tenant_find(array, candidate->survey.header.tenant_uuid) && search_wants(tenant)) {
            tenant_attach(tenant, candidate->drive);
            candidate->drive = NULL;
        }
    } else {
        tenant->retry_at = array_now(array) + 2 * SECOND;
    }
}

/* Of two copies of one disk, the one with the newer label. */
static bool is_best_copy(const struct array *array, const struct candidate *candidate)
{
    const struct label_header *const header = &candidate->survey.header;
    bool earlier = true;
    list_for_each (other, &array->candidates, struct candidate, link) {
        const struct label_header *const rival = &other->survey.header;
        earlier = earlier && other != candidate;
        if (memcmp(rival->tenant_uuid, header->tenant_uuid, UUID_BYTES) == 0 &&
            (rival->generation > header->generation || (rival->generation == header->generation && earlier)))
            return false;
    }
    return true;
}

void candidates_attach(struct array *array)
{
    size_t count = 0;
    list_for_each (candidate, &array->candidates, struct candidate, link) {
        const struct tenant *const tenant = tenant_find(array, candidate->survey.header.tenant_uuid);
        const char *const path = candidate->drive->path;
        if (!tenant)
            report_disk(array, path, "foreign-disk", "is no longer a member, and is left alone");
        else if (!is_best_copy(array, candidate))
            report_disk(array, path, "foreign-disk", "is an older copy of a member, and is left alone");
        if (tenant && search_wants(tenant) && is_best_copy(array, candidate))
            count++;
        else
            candidate_free(candidate);
    }
    SCOPED struct candidate **taken = xcalloc(count, sizeof(struct candidate *));
    count = 0;
    list_for_each (candidate, &array->candidates, struct candidate, link)
        taken[count++] = candidate;
    fiber_each(count, TENANT_CREW, attach_candidate, &(struct arrivals){array, taken});
    for (size_t i = 0; i < count; i++)
        candidate_free(taken[i]);
    signal_raise(&array->changed);
}
