#include "daemon/host/machine.h"

#include <signal.h>
#include <sys/resource.h>

int machine_start(struct machine *machine, enum io_mode mode, uint32_t workers, struct error *error)
{
    signal(SIGXFSZ, SIG_IGN); /* a file past the size limit is then an error like any other */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    machine->loop = loop_new(&(struct loop_options){.workers = workers}, error);
    if (!machine->loop)
        return -error->errnum;
    machine->runtime = loop_runtime(machine->loop);
    machine->source = system_disks_new(machine->loop, mode);
    return 0;
}

void machine_stop(struct machine *machine)
{
    if (!machine->loop)
        return;
    system_disks_free(machine->source);
    loop_free(machine->loop);
    *machine = (struct machine){0};
}

struct awaited_query {
    struct disk_query query;
    struct loop *loop;
    bool done;
};

static void query_done(struct disk_query *query)
{
    struct awaited_query *const awaited = CONTAINER_OF(query, struct awaited_query, query);
    awaited->done = true;
    loop_stop(awaited->loop);
}

void machine_identify(const struct machine *machine, const char *path, uint64_t timeout,
                      char identity[DISK_IDENTITY_BYTES])
{
    struct awaited_query awaited = {.query = {.path = path, .timeout = timeout, .done = query_done},
                                    .loop = machine->loop};
    machine->source->identify(machine->source, &awaited.query);
    while (!awaited.done)
        loop_run(machine->loop);
    memcpy(identity, awaited.query.identity, DISK_IDENTITY_BYTES);
}

static void call_done(struct array_call *call)
{
    struct awaited *const awaited = CONTAINER_OF(call, struct awaited, call);
    awaited->done = true;
    loop_stop(awaited->loop);
}

struct array_call *awaited_begin(struct awaited *awaited, struct loop *loop)
{
    *awaited = (struct awaited){.call.done = call_done, .loop = loop};
    return &awaited->call;
}

int awaited_end(struct awaited *awaited, struct error *error)
{
    while (!awaited->done)
        loop_run(awaited->loop);
    if (awaited->call.error.errnum)
        *error = awaited->call.error;
    return -awaited->call.error.errnum;
}
