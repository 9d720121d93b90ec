#include "daemon/array/assembly/reshape_survey.h"

#include "daemon/array/drive/naming.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/labels.h"

#include <errno.h>
#include <stdlib.h>

/* A disk that is out is known to hold only what it had. */
static uint64_t tenant_room(const struct geometry *geometry, const struct tenant *tenant)
{
    const uint64_t used = member_slots_used(tenant->array->label, tenant->record.member);
    if (!tenant->drive)
        return used;
    return max_u64(used, geometry_slots_of(geometry, tenant->drive->disk->size_bytes));
}

static void member_rooms(const struct array *array, const struct geometry *geometry, uint64_t *slots)
{
    for (uint32_t index = 0; index < array->label->members; index++) {
        const struct member *const member = member_at(array, index);
        slots[index] = tenant_room(geometry, member->own);
        if (member->successor)
            slots[index] = min_u64(slots[index], tenant_room(geometry, member->successor));
    }
}

uint64_t unused_bytes(const struct array *array)
{
    if (array->label->map.step != RESHAPE_NONE)
        return 0;
    SCOPED uint64_t *slots = xcalloc(array->label->members, sizeof *slots);
    const struct geometry geometry = geometry_with_map(&array->label->geometry);
    member_rooms(array, &geometry, slots);
    return scheme_unused_bytes(array->label, slots);
}

/* Among the members and then the newcomers; -1 if it is neither. */
static int member_at_path(const struct reshape_survey *survey, const char *path)
{
    const struct intake *const intake = &survey->enrolment.intake;
    char identity[DISK_IDENTITY_BYTES] = "";
    if (intake->count)
        disk_identify(&survey->array->drives, path, identity);
    for (uint32_t i = 0; i < intake->count; i++)
        if (strcmp(intake->paths[i], path) == 0 || strcmp(intake->opened[i]->identity, identity) == 0)
            return (int)(survey->array->label->members + i);
    return array_find_member(survey->array, path);
}

static int find_leaving(const struct reshape_survey *survey, struct bitset *leaving, struct error *error)
{
    const struct reshape_order *const order = survey->order;
    const uint32_t members = survey->array->label->members;
    const char *const remedy = "give an index or a path that kirkman status shows";
    *leaving = order->remove;
    if (bitset_next(leaving, members) < BITSET_SIZE)
        return fail(error, ENXIO, remedy, "there is no disk %u: the disks are 0 to %u",
                    bitset_next(leaving, members), members - 1);
    for (size_t i = 0; i < order->remove_paths.count; i++) {
        const int member = array_find_member(survey->array, order->remove_paths.paths[i]);
        if (member < 0)
            return fail(error, ENXIO, remedy, "%s is not a member of the array",
                        order->remove_paths.paths[i]);
        bitset_add(leaving, (uint32_t)member);
    }
    if (members + order->add.count > LAYOUT_MAX_MEMBERS)
        return fail(error, E2BIG, "remove disks in one reshape, and add them in another",
                    "an array has at most %d disks, also while some are leaving", LAYOUT_MAX_MEMBERS);
    if (members + order->add.count < bitset_count(leaving) + 2)
        return fail(error, EINVAL, "remove fewer", "at least two disks must remain");
    return 0;
}

static int open_newcomers(struct reshape_survey *survey, struct error *error)
{
    const struct array *const array = survey->array;
    const struct reshape_order *const order = survey->order;
    const uint64_t like_the_rest =
        geometry_disk_for(&array->label->geometry, least_member_bytes(array->label));
    const struct newcomers disks = {(const char *const *)order->add.paths, (uint32_t)order->add.count,
                                    order->file_bytes ? order->file_bytes : like_the_rest, order->force,
                                    false};
    survey->enrolment = (struct enrolment){
        .array = survey->array, .member = -1, .needed_bytes = array->label->geometry.needed_bytes};
    return disks.count ? enrolment_open(&survey->enrolment, &disks, error) : 0;
}

/* At most: regions that were never written are left out. */
static uint64_t bytes_to_move(const struct label *label)
{
    uint64_t chunks = 0;
    for (const struct map_run *run = label->map.runs.runs; run < label->map.runs.runs + label->map.runs.count;
         run++) {
        const struct zone *const zone = &label->zones[run->zone];
        for (uint64_t row = run_rows(run).from, next; zone->role == ZONE_SOURCE && row < run_rows(run).to;
             row = next) {
            next = round_up(row + 1, zone->rows_per_region);
            if (label->stamps[label_region(label, zone_stripe(zone, row))] > STAMP_UNWRITTEN)
                chunks += run_within(run, (struct row_range){row, next}).chunks;
        }
    }
    return chunks * label->geometry.chunk_bytes;
}

/* Each member reads its share and then writes its share, at the speed that the planner gives a rebuild. */
static uint64_t seconds_to_move(const struct reshape_order *order, const struct label *label, uint64_t limit)
{
    const struct reliability_model *const model = &default_reliability_model;
    const struct zone *const last = &label->zones[label->zone_count - 1];
    const double read = (double)order->move_bytes,
                 written = read * code_cells(last->coding.code) / last->columns;
    const double by_disks = (read / order->before.disks + written / order->after.disks) / model->disk_speed;
    const double by_host = (read + written) / model->host_speed, by_limit = limit ? read / (double)limit : 0;
    const double longer = by_disks > by_host ? by_disks : by_host;
    return (uint64_t)(longer > by_limit ? longer : by_limit);
}

/* What runs on another thread. It has a copy of the label. */
struct scheming {
    struct reshape_survey *survey;
    struct label *label;
    struct scheme_request request;
    uint64_t limit;
    struct error error;
};

static void work_out(void *context)
{
    struct scheming *const scheming = context;
    struct reshape_survey *const survey = scheming->survey;
    struct reshape_order *const order = survey->order;
    const struct label *const label = scheming->label;
    if (scheme_make(label, &scheming->request, &survey->scheme, &scheming->error) < 0)
        return;
    scheming->error.errnum = 0;
    survey->preview = scheme_preview(&survey->scheme, label);
    zones_shape(label, ZONE_NEW, label->size, &order->before);
    zones_shape(survey->preview, ZONE_SOURCE, survey->scheme.chunks * label->geometry.chunk_bytes,
                &order->after);
    if (order->odds) {
        order->before.annual_loss = scheme_annual_loss(label, &scheming->request.array, ZONE_NEW);
        order->after.annual_loss = scheme_annual_loss(survey->preview, &scheming->request.array, ZONE_SOURCE);
    }
    order->changes = scheme_changes_zones(label, &survey->scheme) || order->after.size != label->size;
    order->drains = survey->scheme.kept < label->zone_count;
    order->move_bytes = bytes_to_move(survey->preview);
    order->seconds = seconds_to_move(order, survey->preview, scheming->limit);
}

static int judge_scheme(const struct reshape_survey *survey, struct error *error)
{
    const struct array *const array = survey->array;
    const struct label *const label = array->label;
    const struct losses losses = array_losses(array);
    if (!zones_survive(survey->preview, &losses))
        return fail(error, EIO, "bring them back, or remove them in the same reshape",
                    "the new layout cannot do without the disks that are out");
    if (survey->scheme.kept < label->zone_count && label->lost_count)
        return fail(error, EIO, "overwrite or trim them first; `kirkman status` lists them",
                    "%ju blocks are lost, and cannot be moved", (uintmax_t)label_lost_blocks(label));
    return 0;
}

int survey_reshape(struct reshape_survey *survey, struct error *error)
{
    struct array *const array = survey->array;
    const struct reshape_order *const order = survey->order;
    struct scheming scheming = {.survey = survey, .limit = array->options.tunables.rebuild_limit};
    if (find_leaving(survey, &scheming.request.leaving, error) < 0 || open_newcomers(survey, error) < 0)
        return -error->errnum;
    labels_follow_growth(array);
    SCOPED struct layout_domain *domains = xcalloc(order->domain_count, sizeof *domains);
    for (uint32_t i = 0; i < order->domain_count; i++) {
        domains[i].name = order->domains[i].name;
        for (size_t j = 0; j < order->domains[i].disks.count; j++) {
            const int member = member_at_path(survey, order->domains[i].disks.paths[j]);
            if (member >= 0)
                bitset_add(&domains[i].members, (uint32_t)member);
        }
    }

    struct label *const label = scheming.label = label_copy_zones(array->label);
    if (!label_has_map(label))
        label_gain_map(label);
    const struct intake *const intake = &survey->enrolment.intake;
    SCOPED uint64_t *slots = xcalloc(label->members + intake->count, sizeof *slots);
    member_rooms(array, &label->geometry, slots);
    for (uint32_t i = 0; i < intake->count; i++)
        slots[label->members + i] = geometry_slots_of(&label->geometry, intake->opened[i]->disk->size_bytes);
    scheming.request.slots = slots;
    scheming.request.size = order->size;
    scheming.request.array = (struct layout_request){
        .code = order->code,
        .placement = order->placement,
        .placement_given = order->placement_given,
        .members = label->members + intake->count,
        .distributed_spares = order->distributed_spares,
        .spares_given = order->spares_given,
        .domains = domains,
        .domain_count = order->domain_count,
    };
    fiber_offload(work_out, &scheming);
    label_free(label);
    if (scheming.error.errnum) {
        *error = scheming.error;
        return -error->errnum;
    }
    return judge_scheme(survey, error);
}

void survey_end(struct reshape_survey *survey)
{
    enrolment_end(&survey->enrolment);
    scheme_free(&survey->scheme);
    label_free(survey->preview);
}
