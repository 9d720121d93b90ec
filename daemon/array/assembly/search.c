#include "daemon/array/assembly/search.h"

#include "daemon/array/assembly/history.h"
#include "daemon/array/assembly/whereabouts.h"
#include "daemon/array/drive/naming.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <errno.h>
#include <stdlib.h>

struct search {
    struct list probes, candidates;
    uint64_t found_at; /* the first of the candidates */
    struct error refusal;
};

struct probe {
    struct list link;
    struct array *array;
    char *path;
    enum origin origin;
    bool identified;
    char identity[DISK_IDENTITY_BYTES]; /* empty unless this is the probe that looks at the disk */
};

void search_init(struct array *array)
{
    array->search = state_new(array, sizeof *array->search);
    list_init(&array->search->probes);
    list_init(&array->search->candidates);
}

bool search_running(const struct array *array)
{
    return !list_empty(&array->search->probes);
}

const struct list *search_candidates(const struct array *array)
{
    return &array->search->candidates;
}

bool search_found_any(const struct array *array)
{
    return !list_empty(&array->search->candidates);
}

bool search_settled(const struct array *array)
{
    return search_found_any(array) &&
           (!search_running(array) || array_now(array) >= array->search->found_at + SECOND);
}

void search_settle_now(struct array *array)
{
    array->search->found_at = 0;
}

struct error *search_refusal(const struct array *array)
{
    return &array->search->refusal;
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
        if (contents[0] || probe->origin != ORIGIN_HOT_SPARE)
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
        fail(&array->search->refusal, ENOTSUP, survey->unsupported.remedy, "%s: %s", probe->path,
             survey->unsupported.cause);
        return false;
    }
    if (header->read_only && !array->options.read_only) {
        fail(&array->search->refusal, ENOTSUP, "serve it with --read-only, or use a later release of Kirkman",
             "%s: this release can read, but not write, the array's features: %s", probe->path,
             header->features);
        return false;
    }
    if (!array->label)
        return true;
    const struct tenant *const tenant = tenant_find(array, header->tenant_uuid);
    return tenant && tenant_sought(tenant) &&
           (probe->origin == ORIGIN_LISTED ||
            whereabouts_admit(array, array->label, &tenant->record, probe->path));
}

static struct candidate *open_candidate(const struct probe *probe, enum disk_access access, bool first,
                                        bool doubtful)
{
    struct array *const array = probe->array;
    struct disk_opening opening = {.path = probe->path, .access = access, .probe = doubtful};
    struct candidate *const candidate = xcalloc(1, sizeof *candidate);
    list_init(&candidate->link);
    candidate->origin = probe->origin;
    candidate->drive = drive_open(&array->drives, &opening);
    if (candidate->drive) {
        label_survey(candidate->drive, &candidate->survey);
        if (is_wanted(probe, &candidate->survey, opening.contents) &&
            !(first && array_opened(array) &&
              history_refuses(array, candidate->drive, &candidate->survey, NULL)))
            return candidate;
    } else if (!first && opening.error.errnum == EBUSY) {
        fail(&array->search->refusal, EBUSY,
             "stop whatever uses it; an array is served by one daemon at a time",
             "%s is a member of \"%s\", and is already in use", probe->path, array->options.name);
    } else if (opening.error.errnum != ENOENT && !array_opened(array)) {
        SCOPED char *what = xasprintf("is passed over (%s)", opening.error.cause);
        report_disk(array, probe->path, "unusable-disk", what);
    }
    candidate_free(candidate);
    return NULL;
}

/* A local disk is claimed only once it is known to be ours. A server is not claimed, and may not take a
 * second connection. */
static void find_candidate(const struct probe *probe)
{
    struct array *const array = probe->array;
    const enum disk_access access = array->options.read_only ? DISK_READ_ONLY : DISK_READ_WRITE;
    const bool remote = disk_path_is_uri(probe->path);
    struct candidate *candidate =
        open_candidate(probe, remote ? access : DISK_INSPECT, true, probe->origin == ORIGIN_HOT_SPARE);
    if (candidate && (!remote || !candidate->survey.first_sound)) {
        const bool doubtful = !candidate->survey.first_sound;
        candidate_free(candidate);
        candidate = open_candidate(probe, access, false, doubtful);
    }
    if (candidate) {
        if (list_empty(&array->search->candidates))
            array->search->found_at = array_now(array);
        list_append(&array->search->candidates, &candidate->link);
    }
}

static bool in_hand(const struct array *array, const char *identity)
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->drive && strcmp(tenant_at(array, id)->drive->identity, identity) == 0)
            return true;
    list_for_each (probe, &array->search->probes, struct probe, link)
        if (strcmp(probe->identity, identity) == 0)
            return true;
    list_for_each (candidate, &array->search->candidates, struct candidate, link)
        if (candidate->drive && strcmp(candidate->drive->identity, identity) == 0)
            return true;
    return drive_set_lingers(&array->drives, identity);
}

static bool follows_unidentified(const struct probe *probe)
{
    const struct list *const before = probe->link.previous;
    return before != &probe->array->search->probes && !CONTAINER_OF(before, struct probe, link)->identified;
}

/* Of two names for one disk the first is taken, unless that is slow to answer. */
static bool leads_to_new_disk(struct probe *probe)
{
    struct array *const array = probe->array;
    char identity[DISK_IDENTITY_BYTES];
    const bool answered = disk_identify(&array->drives, probe->path, identity);
    const uint64_t deadline = array_now(array) + 100 * MILLISECOND;
    while (follows_unidentified(probe) && signal_wait_until(&array->changed, deadline))
        continue;
    probe->identified = true;
    signal_raise(&array->changed);
    if (!answered && !array_opened(array))
        report_disk(array, probe->path, "unusable-disk", "is passed over (it does not answer)");
    if (!answered || in_hand(array, identity))
        return false;
    memcpy(probe->identity, identity, sizeof identity);
    return true;
}

static void run_probe(void *context)
{
    struct probe *const probe = context;
    struct array *const array = probe->array;
    if (leads_to_new_disk(probe))
        find_candidate(probe);
    list_remove(&probe->link);
    free(probe->path);
    free(probe);
    signal_raise(&array->changed);
    if (!list_empty(&array->search->candidates))
        call_for_attention(array);
}

static void start_probe(struct array *array, const char *path, enum origin origin)
{
    list_for_each (probe, &array->search->probes, struct probe, link)
        if (strcmp(probe->path, path) == 0)
            return;
    struct probe *const probe = xcalloc(1, sizeof *probe);
    *probe = (struct probe){.array = array, .path = xstrdup(path), .origin = origin};
    list_append(&array->search->probes, &probe->link);
    fiber_spawn(&array->scheduler, run_probe, probe);
}

static void probe_list(struct array *array, struct path_list (*paths)(void *context), enum origin origin)
{
    struct path_list list = paths ? paths(array->options.context) : (struct path_list){0};
    for (size_t i = 0; i < list.count; i++)
        start_probe(array, list.paths[i], origin);
    path_list_free(&list);
}

void search_start(struct array *array)
{
    probe_list(array, array->options.disks, ORIGIN_LISTED);
    probe_list(array, array->options.hot_spares, ORIGIN_HOT_SPARE);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_sought(tenant_at(array, id)) && tenant_at(array, id)->record.path[0] &&
            !tenant_at(array, id)->record.left_behind)
            start_probe(array, tenant_at(array, id)->record.path, ORIGIN_REMEMBERED);
}

void search_path(struct array *array, const char *path, enum origin origin)
{
    start_probe(array, path, origin);
}

void search_wait(struct array *array, uint64_t deadline)
{
    while (!list_empty(&array->search->probes) && signal_wait_until(&array->changed, deadline))
        continue;
}

void search_end(struct array *array)
{
    search_wait(array, NO_DEADLINE);
    list_for_each (candidate, &array->search->candidates, struct candidate, link)
        candidate_free(candidate);
}
