/* The event loop and the real disks, for commands that open members themselves. */
#pragma once

#include "daemon/array/array.h"
#include "io/system_disks.h"

struct machine {
    struct loop *loop;
    struct runtime *runtime;
    struct disk_source *source;
};

/* Also raises the limit on open files. */
int machine_start(struct machine *machine, enum io_mode mode, uint32_t workers, struct error *error);
void machine_stop(struct machine *machine); /* started or not */
#define SCOPED_MACHINE __attribute__((cleanup(machine_stop)))

/* Runs the loop until the path has answered, or the time is up; see `struct disk_query`. */
void machine_identify(const struct machine *machine, const char *path, uint64_t timeout,
                      char identity[DISK_IDENTITY_BYTES]);

/* A call to the engine that its caller waits for. */
struct awaited {
    struct array_call call;
    struct loop *loop;
    bool done;
};

/* Returns the call to hand to the engine. */
struct array_call *awaited_begin(struct awaited *awaited, struct loop *loop);
/* Runs the loop until the call is done. Returns 0, or copies its error. */
int awaited_end(struct awaited *awaited, struct error *error);
