/* `serve`, step by step: find the array, open it, serve it, close it. A signal may cut any step but the
 * last short. */
#include "daemon/service/serve.h"

#include "daemon/config/units.h"
#include "daemon/host/blueprint.h"
#include "daemon/host/memory.h"
#include "daemon/service/daemon.h"
#include "daemon/service/process.h"

#include <errno.h>
#include <limits.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOOK_AGAIN (250 * MILLISECOND)

static struct path_list list_disks(void *context)
{
    return listing_get(&((struct daemon *)context)->disks);
}

static struct path_list list_hot_spares(void *context)
{
    return listing_get(&((struct daemon *)context)->hot_spares);
}

/* A crash in the middle of a growth must not keep the array down because its config was updated first. */
static int accept_labels(void *context, const struct layout *layout, uint32_t chunk_bytes, bool reshaped,
                         struct error *error)
{
    struct error mismatch;
    const int result =
        blueprint_compare(((const struct daemon *)context)->config, layout, chunk_bytes, reshaped, &mismatch);
    if (result == -EINPROGRESS)
        log_warning("%s; %s", mismatch.cause, mismatch.remedy);
    else if (result < 0)
        *error = mismatch;
    return result == -EINPROGRESS ? 0 : result;
}

static void choose_cache(struct config *config, const struct label_report *report)
{
    const uint32_t disks = report->is_file ? 0 : report->member_count;
    if (!config->cache_bytes)
        config->cache_bytes = array_default_cache(disks, report->member_bytes, host_memory_bytes());
}

/* The stage goes by the array's UUID, and the engine needs the stage in order to open. */
static int identify_array(struct daemon *daemon, uint64_t deadline, struct error *error)
{
    struct survey *const survey = &daemon->survey;
    for (bool first = true; !daemon->stop_wanted; first = false) {
        survey_clear(survey);
        survey_add_configured(survey);
        while (!survey_decided(survey) && !daemon->stop_wanted)
            daemon_turn(daemon);
        if (daemon->stop_wanted)
            break;
        const struct sighting *const leader = survey_leader(survey);
        if (leader) {
            memcpy(daemon->uuid, leader->access.report.array_uuid, UUID_BYTES);
            choose_cache(daemon->config, &leader->access.report);
            return 0;
        }
        if (daemon_now(daemon) >= deadline)
            return survey_explain(survey, error);
        if (first)
            log_info("no member of %s is here yet; waiting up to %s", daemon->config->name,
                     format_time(daemon->options.wait_for_disks).text);
        const uint64_t next_look = min_u64(daemon_now(daemon) + LOOK_AGAIN, deadline);
        while (daemon_now(daemon) < next_look && !daemon->stop_wanted)
            daemon_turn_until(daemon, next_look);
    }
    return 0;
}

static int review_stage(void *context, struct stage_review *review, struct error *error)
{
    struct daemon *const daemon = context;
    if (memcmp(review->uuid, daemon->uuid, UUID_BYTES) != 0)
        return fail(error, EEXIST, "list only one array's disks; `kirkman examine` tells them apart",
                    "the disks belong to two arrays that are both named %s", daemon->config->name);
    return stage_choose_again(&daemon->stage, review, error);
}

/* Succeeds without having opened if a stop is wanted. */
static int open_array(struct daemon *daemon, struct error *error)
{
    const struct config *const config = daemon->config;
    const uint64_t deadline = daemon_now(daemon) + min_u64(daemon->options.wait_for_disks, UINT64_MAX / 2);
    notifier_say("looking for the members");
    const int result = identify_array(daemon, deadline, error);
    if (result < 0 || daemon->stop_wanted)
        return result;
    daemon->stage = (struct stage_choice){
        .config = config, .read_only = daemon->options.read_only, .force = daemon->options.force};
    if (stage_choose(&daemon->stage, daemon->uuid, error) < 0)
        return -error->errnum;

    char host[HOST_NAME_MAX + 1] = "";
    gethostname(host, sizeof host - 1);
    daemon->owner = xasprintf("%s (pid %d)", host, getpid());
    struct array_options options = {
        .runtime = daemon->machine.runtime,
        .source = daemon->faults ? daemon->faults : daemon->machine.source,
        .name = config->name,
        .owner = daemon->owner,
        .tunables = config->tunables,
        .disks = list_disks,
        .hot_spares = list_hot_spares,
        .event = daemon_event,
        .accept = accept_labels,
        .review_stage = review_stage,
        .context = daemon,
        .stage = daemon->stage.file.memory,
        .stage_bytes = daemon->stage.file.bytes,
        .stage_is_copy = daemon->stage.is_copy,
        .cache_bytes = config->cache_bytes,
        .wait_for_disks = deadline - min_u64(deadline, daemon_now(daemon)),
        .read_only = daemon->options.read_only,
        .force = daemon->options.force,
        .write_through = daemon->options.write_through || config->write_through,
        .shared = config->shared,
    };
    if (daemon->options.errand)
        options.tunables.spare_delay = UINT64_MAX;
    notifier_say("opening the members and recovering");
    daemon->array = array_open(&options, awaited_begin(&daemon->opening, daemon->machine.loop));
    while (!daemon->opening.done && !daemon->stop_wanted)
        daemon_turn(daemon);
    if (!daemon->opening.done)
        return 0;
    if (awaited_end(&daemon->opening, error) < 0)
        return -error->errnum;
    daemon->opened = true;
    return 0;
}

static int start_child(struct daemon *daemon, struct error *error)
{
    SCOPED_PATHS struct path_list arguments = {0};
    SCOPED_PATHS struct path_list variables = {0};
    path_list_add(&arguments, "/bin/sh");
    path_list_add(&arguments, "-c");
    path_list_add(&arguments, daemon->options.run);
    SCOPED char *uri = xasprintf("uri=%s", nbd_server_uri(daemon->nbd));
    path_list_add(&variables, uri);
    const pid_t child = process_spawn(&arguments, &variables, false);
    if (child < 0)
        return fail(error, -child, "check the limit on processes", "cannot start /bin/sh: %s",
                    strerror(-child));
    daemon->child = child;
    return 0;
}

static int serve_clients(struct daemon *daemon, const struct nbd_options *options, struct error *error)
{
    daemon->nbd = nbd_server_start(daemon->machine.loop, daemon->array, options, error);
    if (!daemon->nbd)
        return -error->errnum;
    control_server_offer(daemon->control, daemon->array);
    daemon_announce(daemon, "serving", LEVEL_INFO, "serving %s (%s%s) at %s", daemon->config->name,
                    format_size(array_size(daemon->array)).text, options->read_only ? ", read-only" : "",
                    nbd_server_uri(daemon->nbd));
    daemon->serving = true;
    disk_watch_start(daemon->disk_watch, daemon->array);
    hooks_release(daemon->hooks);
    notifier_ready(&daemon->notifier, daemon->array);
    if (daemon->options.run && start_child(daemon, error) < 0)
        return -error->errnum;
    while (!daemon->stop_wanted) {
        daemon_reload(daemon);
        daemon_turn(daemon);
    }
    return 0;
}

static int run_errand(struct daemon *daemon, struct error *error)
{
    if (daemon->stop_wanted)
        return fail(error, ECANCELED, "run the command again", "it was interrupted");
    struct awaited errand;
    daemon->options.errand(daemon->array, awaited_begin(&errand, daemon->machine.loop));
    return awaited_end(&errand, error);
}

/* An inherited stage is known to be empty only if a writable array opened on it and closed well. */
static int close_array(struct daemon *daemon, struct error *error)
{
    if (daemon->nbd) {
        struct stopper stopper = {.loop = daemon->machine.loop};
        nbd_server_stop(daemon->nbd, stopper_done, &stopper);
        stopper_await(&stopper);
    }
    if (!daemon->array)
        return 0;
    struct awaited closing;
    array_close(daemon->array, awaited_begin(&closing, daemon->machine.loop));
    const int result = awaited_end(&closing, error);
    const bool could_write = daemon->opened && !daemon->options.read_only;
    const bool empty = could_write ? result == 0 : !daemon->stage.file.inherited;
    if (!empty)
        log_info("keeping the stage %s for the next start", daemon->stage.file.path);
    stage_file_close(&daemon->stage.file, empty);
    return could_write ? result : 0;
}

static void announce_failure(struct daemon *daemon, const char *type, const struct error *error)
{
    daemon_announce(daemon, type, LEVEL_ERROR, "%s", error->cause);
    if (error->remedy[0])
        log_info("%s", error->remedy);
    notifier_say(error->cause);
}

static bool run_daemon(struct daemon *daemon)
{
    struct nbd_options options = listeners_nbd_options(&daemon->listeners, daemon->config);
    options.read_only |= daemon->options.read_only;
    struct error error, closing_error;
    int result = nbd_options_check(&options, &error);
    result = result < 0 ? config_blame_section(daemon->config, "export", &error) : open_array(daemon, &error);
    if (result == 0 && daemon->options.errand)
        result = run_errand(daemon, &error);
    else if (result == 0 && !daemon->stop_wanted)
        result = serve_clients(daemon, &options, &error);

    if (daemon->serving)
        alerts_flush(daemon->alerts);
    daemon->serving = false;
    disk_watch_stop(daemon->disk_watch);
    control_server_withdraw(daemon->control);
    notifier_stopping(&daemon->notifier);
    if (daemon->child)
        kill(daemon->child, SIGTERM);
    const int closed = close_array(daemon, &closing_error);
    if (closed < 0)
        announce_failure(daemon, "stop-failed", &closing_error);
    if (result < 0)
        announce_failure(daemon, "start-failed", &error);
    else if (closed == 0 && !daemon->options.errand)
        daemon_announce(daemon, "stopped", LEVEL_INFO, "stopped serving %s", daemon->config->name);
    return result == 0 && closed == 0 && !daemon->ownership_lost;
}

int serve_array(struct config *config, const struct serve_options *options, struct error *error)
{
    struct daemon daemon = {.config = config, .options = *options};
    if (daemon_begin(&daemon, error) < 0)
        return -error->errnum;
    if (options->run)
        daemon.child_status = EXIT_FAILURE; /* unless it gets to run */
    const bool succeeded = run_daemon(&daemon);
    daemon_end(&daemon);
    free(daemon.owner);
    return daemon.child_status ? daemon.child_status : succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}
