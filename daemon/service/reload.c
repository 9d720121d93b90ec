#include "daemon/service/reload.h"

#include <errno.h>
#include <stdlib.h>

#define PATIENCE (10 * SECOND)

struct reading {
    struct work work;
    struct reload *reload; /* NULL once that has ended */
    struct list link;
    bool wanted;
    char *path;
    struct config *fresh;
    struct error error;
};

static void read_config(struct work *work)
{
    struct reading *const reading = CONTAINER_OF(work, struct reading, work);
    reading->fresh = config_load(reading->path, &reading->error);
}

static void time_out(struct timer *timer)
{
    struct reload *const reload = CONTAINER_OF(timer, struct reload, timeout);
    struct error error;
    fail(&error, ETIMEDOUT, "check its filesystem, and reload again", "the config does not answer");
    if (reload->reading)
        reload->reading->wanted = false;
    reload->done(reload, NULL, &error);
}

static void reading_done(struct work *work)
{
    struct reading *const reading = CONTAINER_OF(work, struct reading, work);
    struct reload *const reload = reading->reload;
    if (!reload)
        return;
    reload->reading = NULL;
    if (reading->wanted) {
        loop_runtime(reload->loop)->disarm(loop_runtime(reload->loop), &reload->timeout);
        reload->done(reload, reading->fresh, &reading->error);
    }
    config_free(reading->fresh);
    free(reading->path);
    free(reading);
}

void reload_start(struct reload *reload, const struct config *config)
{
    struct runtime *const runtime = loop_runtime(reload->loop);
    reload->timeout.fire = time_out;
    runtime->arm(runtime, &reload->timeout, reload->reading ? 0 : PATIENCE);
    if (reload->reading)
        return;
    reload->reading = xcalloc(1, sizeof *reload->reading);
    *reload->reading = (struct reading){.work = {.run = read_config, .done = reading_done},
                                        .reload = reload,
                                        .wanted = true,
                                        .path = xstrdup(config->path)};
    loop_offload_blocking(reload->loop, &reload->reading->work);
}

void reload_end(struct reload *reload)
{
    /* Their threads may use them for as long as the process lasts. */
    static struct list unfinished = {&unfinished, &unfinished};
    loop_runtime(reload->loop)->disarm(loop_runtime(reload->loop), &reload->timeout);
    if (reload->reading) {
        reload->reading->reload = NULL;
        list_append(&unfinished, &reload->reading->link);
    }
}
