/* `check`: what `serve` would find or, before there is an array, what `create` would. It claims no member, so
 * a daemon may be running. */
#include "daemon/cli/base/cli.h"
#include "daemon/control/report.h"
#include "daemon/host/blueprint.h"
#include "daemon/host/domain_review.h"
#include "daemon/host/partitions.h"

#include <errno.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

struct check {
    const struct config *config;
    struct machine *machine;
    struct json_object *report, *problems, *notes;
    struct error error; /* scratch */
};

/* Records check->error if the result is a failure. */
static void note_problem(struct check *check, int result)
{
    if (result < 0)
        report_problem(check->problems, &check->error);
}

static PRINTF_LIKE(2, 3) void note(struct check *check, const char *format, ...)
{
    SCOPED char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    REQUIRE(vasprintf(&text, format, arguments) >= 0);
    va_end(arguments);
    json_object_array_add(check->notes, json_text(text));
}

static void check_settings(struct check *check)
{
    const struct config *const config = check->config;
    const struct nbd_options options = config_nbd_options(config);
    if (nbd_options_check(&options, &check->error) < 0)
        note_problem(check, config_blame_section(config, "export", &check->error));
    const char *const program = config->event_command.count ? config->event_command.paths[0] : "";
    if (program[0] == '/' && access(program, X_OK) < 0) {
        fail(&check->error, errno, "give the program and its arguments as a list; there is no shell",
             "cannot run %s: %s", program, strerror(errno));
        note_problem(check, config_blame(config, "events.command", &check->error));
    }
}

struct probe {
    struct disk_opening opening;
    struct awaited awaited;
};

static void probed(struct disk_opening *opening)
{
    struct array_call *const call = &CONTAINER_OF(opening, struct probe, opening)->awaited.call;
    if (!opening->disk)
        call->error = opening->error;
    call->done(call);
}

static int check_missing_file(const struct config *config, const char *path, struct error *error)
{
    SCOPED char *copy = xstrdup(path);
    if (!config->file_bytes || !disk_path_may_be_made(path))
        return fail(error, ENOENT, "correct the path, or set file_size to have a file made",
                    "%s does not exist", path);
    if (access(dirname(copy), W_OK) < 0)
        return fail(error, errno, "make its folder, or correct the path", "%s cannot be made: %s", path,
                    strerror(errno));
    return 0;
}

static int check_blank(struct check *check, const char *path)
{
    struct error *const error = &check->error;
    struct probe probe = {.opening = {.path = path,
                                      .access = DISK_INSPECT,
                                      .probe = true,
                                      .timeout = check->config->tunables.disk_timeout,
                                      .done = probed}};
    awaited_begin(&probe.awaited, check->machine->loop);
    check->machine->source->open(check->machine->source, &probe.opening);
    const int result = awaited_end(&probe.awaited, error);
    if (result < 0)
        return result == -ENOENT && !path_is_uri(path) ? check_missing_file(check->config, path, error)
                                                       : result;
    const uint64_t size = probe.opening.disk->size_bytes;
    probe.opening.disk->close(probe.opening.disk);
    if (probe.opening.contents[0] || probe.opening.start == START_DATA)
        return fail(error, EEXIST, "check the path; only if that may be destroyed, use create --force",
                    "%s holds %s", path,
                    probe.opening.contents[0] ? probe.opening.contents : "data of an unknown kind");
    if (size < ARRAY_MIN_MEMBER)
        return fail(error, ENOSPC, "use a larger one", "%s has %s, and a member needs %s", path,
                    format_size(size).text, format_size(ARRAY_MIN_MEMBER).text);
    return 0;
}

static void check_new_array(struct check *check)
{
    struct blueprint blueprint;
    note_problem(check, blueprint_make(&blueprint, check->config, check->machine, &check->error));
    if (blueprint.layout)
        report_layout(check->report, blueprint.layout, layout_members(blueprint.layout),
                      (uint32_t)check->config->chunk_bytes);
    for (size_t i = 0; blueprint.layout && i < blueprint.paths.count; i++)
        note_problem(check, check_blank(check, blueprint.paths.paths[i]));
    blueprint_free(&blueprint);
}

static int check_member(const struct survey *survey, uint32_t index, const struct label_member_report *member,
                        struct error *error)
{
    const struct sighting *found = NULL;
    for (size_t i = 0; i < survey->count; i++) {
        const struct sighting *const sighting = survey->sightings[i];
        if (found && sighting_carries(sighting, member))
            return fail(
                error, EEXIST,
                "list or connect only one of them; do not wipe either, as they may be two paths to one disk",
                "%s and %s are both disk %u", found->path, sighting->path, index);
        found = sighting_carries(sighting, member) ? sighting : found;
    }
    if (!found)
        return fail(error, ENOENT, "connect it, add its path to array.disks, or replace it",
                    "disk %u is missing; it was last at %s", index, member->path);
    const struct label_report *const label = sighting_label(found);
    if (label->buried_under[0])
        return fail(
            error, EEXIST,
            "if nothing has been stored there since, remove it with `wipefs --all --backup` (which needs "
            "--force on a file or a partition); otherwise replace the member. Do not create the array again",
            "disk %u, %s, is under %s, and will not be used at the next start", index, found->path,
            label->buried_under);
    if (label->disk_bytes < label->needed_bytes)
        return fail(error, ENOSPC, "restore its size, or replace it", "disk %u, %s, has shrunk to %s", index,
                    found->path, format_size(label->disk_bytes).text);
    if (!member->in_sync)
        return fail(error, ESTALE, "let its rebuild end, bring it back with kirkman online, or replace it",
                    "disk %u, %s, is out of sync", index, found->path);
    return 0;
}

static bool is_member(const struct sighting *sighting, const struct label_report *newest)
{
    for (uint32_t i = 0; i < newest->member_count; i++) {
        if (sighting_carries(sighting, &newest->members[i]))
            return true;
    }
    return false;
}

/* A glob may well match more than the members, so a stranger is no problem. */
static void note_disk(struct check *check, const struct sighting *sighting, const struct label_report *newest)
{
    const struct label_report *const label = sighting_label(sighting);
    if (is_member(sighting, newest)) {
        if (label->valid_copies < 2 && !label->buried_under[0])
            note(check, "%s has one sound label of two; the next start or scrub rewrites the other",
                 sighting->path);
    } else if (!label) {
        note(check, "%s", sighting->call.error.cause);
    } else if (memcmp(label->array_uuid, newest->array_uuid, UUID_BYTES) != 0) {
        note(check, "%s belongs to another array, \"%s\"", sighting->path, label->name);
    } else {
        note(check, "%s has been replaced, or is still taking over from a member", sighting->path);
    }
}

/* A note and no problem, since the layout cannot change. */
static void note_domains(struct check *check, const struct survey *survey)
{
    for (size_t i = 0; i < check->config->domain_count; i++) {
        const struct config_domain *const domain = &check->config->domains[i];
        if (!domain_is_survived(survey, domain))
            note(check,
                 "the array would not survive the loss of domain \"%s\": move some of its "
                 "disks to another",
                 domain->name);
    }
}

static void check_members(struct check *check, struct survey *survey)
{
    survey_add_members(survey);
    const struct label_report *const newest = sighting_label(survey_leader(survey));
    json_set_flag(check->report, "created", true);
    report_layout(check->report, newest->layout, newest->member_count, newest->chunk_bytes);
    const int result = blueprint_compare(check->config, newest->zones[0].layout, newest->chunk_bytes,
                                         newest->reshaped, &check->error);
    if (result == -EINPROGRESS && newest->reshaped)
        note(check, "%s; %s", check->error.cause, check->error.remedy);
    else
        note_problem(check, result);
    for (uint32_t i = 0; i < newest->member_count; i++)
        note_problem(check, check_member(survey, i, &newest->members[i], &check->error));
    for (size_t i = 0; i < survey->count; i++)
        note_disk(check, survey->sightings[i], newest);
    note_domains(check, survey);
    if (partitions_check(check->config, &check->error) < 0)
        note(check, "%s; %s", check->error.cause, check->error.remedy);
    if (newest->lost_blocks)
        note(check, "%ju blocks are lost; kirkman status lists them", (uintmax_t)newest->lost_blocks);
}

static bool has_taken_over(const struct sighting *sighting, const struct label_report *newest)
{
    const struct label_report *const label = sighting ? sighting_label(sighting) : NULL;
    if (!label || !newest || memcmp(label->array_uuid, newest->array_uuid, UUID_BYTES) != 0)
        return false;
    return is_member(sighting, newest) ||
           (label->member >= 0 && (uint32_t)label->member < newest->member_count &&
            memcmp(newest->members[label->member].successor_uuid, label->member_uuid, UUID_BYTES) == 0);
}

static void check_hot_spare(struct check *check, const char *path, const struct label_report *newest)
{
    struct hot_spare_trial trial = {.runtime = check->machine->runtime,
                                    .source = check->machine->source,
                                    .path = path,
                                    .disk_timeout = check->config->tunables.disk_timeout,
                                    .needs.bytes = newest ? newest->needed_bytes : ARRAY_MIN_MEMBER};
    if (newest)
        memcpy(trial.needs.array_uuid, newest->array_uuid, UUID_BYTES);
    struct awaited tried;
    array_try_hot_spare(&trial, awaited_begin(&tried, check->machine->loop));
    if (awaited_end(&tried, &check->error) < 0)
        note_problem(check, config_blame(check->config, "array.spares", &check->error));
}

static void check_hot_spares(struct check *check, const struct survey *survey)
{
    const struct config *const config = check->config;
    const struct label_report *const newest =
        survey_leader(survey) ? sighting_label(survey_leader(survey)) : NULL;
    for (size_t entry = 0; entry < config->spares.count; entry++) {
        SCOPED_PATHS struct path_list paths =
            config_expand(config, &(struct path_list){&config->spares.paths[entry], 1});
        if (!paths.count)
            note(check, "no hot spare matches \"%s\"", config->spares.paths[entry]);
        for (size_t i = 0; i < paths.count; i++) {
            if (!has_taken_over(survey_find(survey, paths.paths[i]), newest))
                check_hot_spare(check, paths.paths[i], newest);
        }
    }
}

static void check_disks(struct check *check)
{
    struct survey survey = {.machine = check->machine, .config = check->config};
    survey_add_configured(&survey);
    survey_finish(&survey);
    if (survey_leader(&survey))
        check_members(check, &survey);
    else if (survey_explain(&survey, &check->error) == -ENODATA)
        check_new_array(check);
    else
        note_problem(check, -check->error.errnum);
    check_hot_spares(check, &survey);
    survey_clear(&survey);
}

static void print_report(const struct check *check)
{
    const struct json_object *const report = check->report;
    for (size_t i = 0; i < json_count(check->notes); i++)
        cli_print("Note: %s", json_object_get_string(json_object_array_get_idx(check->notes, i)));
    if (json_count(check->problems))
        return;
    cli_print("%s is valid: %s on %u disks, %s placement, %s chunks.", check->config->path,
              json_get_text(report, "code"), (uint32_t)json_get_number(report, "members"),
              json_get_text(report, "placement"), format_size(json_get_number(report, "chunk_size")).text);
    if (json_get_flag(report, "created"))
        cli_print("Every member of %s is present and in sync.", check->config->name);
    else
        cli_print("%s has not been created yet.", check->config->name);
}

/* A remedy that several problems share is given once, after the last of them. */
static void print_problems(const struct json_object *problems)
{
    for (size_t i = 0; i < json_count(problems); i++) {
        const struct json_object *const problem = json_object_array_get_idx(problems, i);
        const char *const remedy = json_get_text(problem, "remedy");
        const bool repeats =
            strcmp(remedy, json_get_text(json_object_array_get_idx(problems, i + 1), "remedy")) == 0;
        struct error error;
        fail(&error, EINVAL, repeats ? "" : remedy, "%s", json_get_text(problem, "cause"));
        cli_error(&error);
    }
}

int command_check(int argc, char **argv)
{
    bool json = false;
    const struct cli_option options[] = {{"json", NULL, "report as JSON", .flag = &json}, {0}};
    cli_parse(argc, argv,
              &(struct cli_usage){
                  "CONFIG",
                  "Validates the file and the members, before or after create, with the daemon running\n"
                  "or not. Writes nothing. Exits 1 on a mistake, or a member missing or out of sync.",
                  1, 1, options});
    SCOPED_JSON struct json_object *report = json_object_new_object();
    SCOPED_MACHINE struct machine machine = {0};
    struct check check = {.machine = &machine, .report = report};
    SCOPED_CONFIG struct config *config = config_load(argv[1], &check.error);
    check.config = config;
    json_set_text(report, "name", config ? config->name : NULL);
    json_set_flag(report, "created", false);
    check.problems = json_set_array(report, "problems");
    check.notes = json_set_array(report, "notes");
    if (config && machine_start(&machine, config->io, 0, &check.error) == 0) {
        check_settings(&check);
        check_disks(&check);
    } else {
        note_problem(&check, -check.error.errnum);
    }
    json_set_flag(report, "valid", !json_count(check.problems));
    if (json)
        cli_print_json(report);
    else
        print_report(&check);
    print_problems(check.problems);
    return json_count(check.problems) ? EXIT_FAILURE : EXIT_SUCCESS;
}
