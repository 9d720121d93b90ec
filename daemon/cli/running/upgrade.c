/* `upgrade`: by the daemon if one is serving the array, and else by opening it here. */
#include "daemon/cli/base/client.h"
#include "daemon/cli/base/guard.h"
#include "daemon/cli/offline/stopped.h"
#include "daemon/control/report.h"
#include "daemon/service/serve.h"

struct upgrade {
    struct client client;
    struct guard guard;
    bool dry_run, json;
};

static void print_outcome(const struct upgrade *upgrade, const struct json_object *gained)
{
    const char *const name = upgrade->client.config->name;
    if (!json_count(gained)) {
        cli_print("%s has every feature of this release.", name);
        return;
    }
    cli_print(upgrade->dry_run ? "An upgrade would bring %s:" : "Upgraded %s. It has gained:", name);
    for (size_t i = 0; i < json_count(gained); i++) {
        const struct json_object *const feature = json_object_array_get_idx(gained, i);
        cli_print("  %-12s%s", json_get_text(feature, "name"), json_get_text(feature, "brings"));
    }
    cli_print("Releases that lack these %s open it.",
              upgrade->dry_run ? "could then no longer" : "can no longer");
}

/* Both objects have the fields of report_features. */
static int report_outcome(const struct upgrade *upgrade, const struct json_object *before,
                          const struct json_object *after)
{
    SCOPED_JSON struct json_object *outcome = json_object_new_object();
    struct json_object *const gained = json_get(before, "upgrades");
    json_set_text(outcome, "name", upgrade->client.config->name);
    json_set_flag(outcome, "upgraded", !upgrade->dry_run && json_count(gained));
    json_object_object_add(outcome, "upgrades", json_object_get(gained));
    json_object_object_add(outcome, "features", json_object_get(json_get(after, "features")));
    if (upgrade->json)
        cli_print_json(outcome);
    else
        print_outcome(upgrade, gained);
    return EXIT_SUCCESS;
}

static int upgrade_running(struct upgrade *upgrade, const struct json_object *before)
{
    /* A daemon that does not list features has no such command either, and its refusal says what to do. */
    if (upgrade->dry_run && json_get(before, "upgrades"))
        return report_outcome(upgrade, before, before);
    SCOPED_JSON struct json_object *reply = client_ask(&upgrade->client, request_new("upgrade"));
    SCOPED_JSON struct json_object *after =
        reply ? client_ask(&upgrade->client, request_new("status")) : NULL;
    return after ? report_outcome(upgrade, before, after) : client_failure(&upgrade->client);
}

static void doubt_absentees(struct guard *guard, const struct survey *survey,
                            const struct label_report *label)
{
    uint32_t absent = 0;
    for (uint32_t member = 0; member < label->member_count; member++) {
        bool found = !label->members[member].in_sync;
        for (size_t i = 0; i < survey->count; i++)
            found |= sighting_carries(survey->sightings[i], &label->members[member]);
        absent += !found;
    }
    if (absent)
        guard_doubt(guard, "`kirkman check` says which; a member that returns later catches up",
                    "the upgrade will start the array without %u of its members", absent);
}

/* A label that an interrupted upgrade left may be on a few members only, but that of a clean stop is not. */
static int read_labels(struct upgrade *upgrade, struct feature_set *features, bool *needs_opening)
{
    struct error *const error = &upgrade->client.error;
    SCOPED_STOPPED struct stopped_array array = {0};
    const struct label_report *const label = stopped_array_read(&array, upgrade->client.config, error);
    if (!label)
        return -error->errnum;
    *features = label->features;
    *needs_opening = !upgrade->dry_run && (features_lacking(label->features) || !label->clean);
    if (*needs_opening)
        doubt_absentees(&upgrade->guard, &array.survey, label);
    return 0;
}

static int upgrade_stopped(struct upgrade *upgrade)
{
    struct error *const error = &upgrade->client.error;
    struct feature_set features = {0};
    bool needs_opening = false;
    if (read_labels(upgrade, &features, &needs_opening) < 0)
        return cli_error(error);
    if (!guard_passes(&upgrade->guard))
        return EXIT_FAILURE;
    SCOPED_JSON struct json_object *before = json_object_new_object();
    SCOPED_JSON struct json_object *after = json_object_new_object();
    report_features(before, features);
    if (needs_opening) {
        const int status =
            serve_array(upgrade->client.config, &(struct serve_options){.errand = array_upgrade}, error);
        if (status != EXIT_SUCCESS)
            return status < 0 ? cli_error(error) : status;
        features.compatible = features_of_kind(FEATURE_COMPATIBLE);
        features.incompatible |= features_lacking(features);
    }
    report_features(after, features);
    return report_outcome(upgrade, before, after);
}

int command_upgrade(int argc, char **argv)
{
    struct upgrade upgrade = {0};
    const struct cli_option options[] = {
        {"dry-run", NULL, "say what it would bring, and change nothing", .flag = &upgrade.dry_run},
        GUARD_OPTION(&upgrade.guard),
        {"json", NULL, "report as JSON", .flag = &upgrade.json},
        {0},
    };
    cli_parse(
        argc, argv,
        &(struct cli_usage){"CONFIG",
                            "Turns on the format's newer features, whether the array is running or stopped.\n"
                            "No data is moved. It cannot be undone: releases that lack a feature refuse the\n"
                            "array from then on.",
                            1, 1, options});
    struct client *const client = &upgrade.client;
    SCOPED_JSON struct json_object *status =
        client_open(client, argv[1]) ? client_ask(client, request_new("status")) : NULL;
    const int result = status                      ? upgrade_running(&upgrade, status)
                       : client_found_none(client) ? upgrade_stopped(&upgrade)
                                                   : client_failure(client);
    client_close(client);
    return result;
}
