#include "daemon/array/drive/offline.h"

#include <stdlib.h>

struct offline {
    struct scheduler scheduler;
    struct drive_set drives;
    void (*perform)(struct drive_set *drives, void *context, struct error *error);
    void *context;
    struct array_call *call;
};

static void run(void *context)
{
    struct offline *const offline = context;
    offline->call->error.errnum = 0;
    offline->perform(&offline->drives, offline->context, &offline->call->error);
}

static void finish(struct scheduler *scheduler)
{
    struct offline *const offline = CONTAINER_OF(scheduler, struct offline, scheduler);
    struct array_call *const call = offline->call;
    drive_set_end(&offline->drives);
    free(offline);
    call->done(call);
}

void offline_run(struct runtime *runtime, struct disk_source *source, uint64_t timeout,
                 void (*perform)(struct drive_set *drives, void *context, struct error *error), void *context,
                 struct array_call *call)
{
    struct offline *const offline = xcalloc(1, sizeof *offline);
    *offline = (struct offline){.perform = perform, .context = context, .call = call};
    scheduler_init(&offline->scheduler, runtime);
    offline->scheduler.finished = finish;
    drive_set_init(&offline->drives, &offline->scheduler, source, timeout);
    fiber_spawn(&offline->scheduler, run, offline);
}
