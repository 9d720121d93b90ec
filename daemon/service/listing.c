#include "daemon/service/listing.h"

#include <stdlib.h>
#include <string.h>

#define FRESH_WITHIN (500 * MILLISECOND)

struct expansion_job {
    struct work work;
    struct listing *listing; /* NULL once that has ended */
    struct list link;
    uint64_t started, patience;
    char *directory;
    struct path_list patterns, paths;
};

static void job_free(struct expansion_job *job)
{
    if (!job)
        return;
    path_list_free(&job->patterns);
    path_list_free(&job->paths);
    free(job->directory);
    free(job);
}

static void run_job(struct work *work)
{
    struct expansion_job *const job = CONTAINER_OF(work, struct expansion_job, work);
    path_expand_within(job->directory, &job->patterns, job->patience, &job->paths);
}

static void job_done(struct work *work)
{
    struct expansion_job *const job = CONTAINER_OF(work, struct expansion_job, work);
    struct listing *const listing = job->listing;
    if (!listing)
        return;
    job_free(listing->latest);
    listing->latest = job;
    listing->running = NULL;
    signal_raise(&listing->finished);
}

static void start_job(struct listing *listing)
{
    struct runtime *const runtime = loop_runtime(listing->loop);
    struct expansion_job *const job = listing->running = xcalloc(1, sizeof *job);
    *job = (struct expansion_job){.work = {.run = run_job, .done = job_done},
                                  .listing = listing,
                                  .started = runtime->now(runtime),
                                  .patience = listing->config->tunables.disk_timeout,
                                  .directory = xstrdup(listing->config->directory)};
    path_list_assign(&job->patterns, listing->patterns);
    loop_offload_blocking(listing->loop, &job->work);
}

static bool same_patterns(const struct path_list *a, const struct path_list *b)
{
    bool same = a->count == b->count;
    for (size_t i = 0; same && i < a->count; i++)
        same = strcmp(a->paths[i], b->paths[i]) == 0;
    return same;
}

struct path_list listing_get(struct listing *listing)
{
    struct path_list paths = {0};
    if (!path_list_has_glob(listing->patterns)) {
        path_expand_within(listing->config->directory, listing->patterns, 0, &paths);
        return paths;
    }
    if (!listing->running)
        start_job(listing);
    signal_wait_until(&listing->finished,
                      listing->latest ? listing->running->started + FRESH_WITHIN : NO_DEADLINE);
    /* A disk that a reload has taken off the list must not be used. */
    if (listing->latest && same_patterns(&listing->latest->patterns, listing->patterns))
        path_list_assign(&paths, &listing->latest->paths);
    return paths;
}

void listing_init(struct listing *listing, struct loop *loop, const struct config *config,
                  const struct path_list *patterns)
{
    *listing = (struct listing){.loop = loop, .config = config, .patterns = patterns};
    signal_init(&listing->finished);
}

void listing_end(struct listing *listing)
{
    /* Their threads may use them for as long as the process lasts. */
    static struct list unfinished = {&unfinished, &unfinished};
    if (listing->running) {
        listing->running->listing = NULL;
        list_append(&unfinished, &listing->running->link);
    }
    job_free(listing->latest);
}
