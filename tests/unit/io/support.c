#include "tests/unit/io/support.h"

#include "common/log.h"

#include <stdlib.h>

struct loop *loop;
struct runtime *runtime;

void start_loop(bool no_uring, uint32_t workers)
{
    log_set_level(LEVEL_WARNING);
    unsetenv("KIRKMAN_NO_IO_URING");
    loop = loop_new(&(struct loop_options){.workers = workers, .no_uring = no_uring}, NULL);
    cr_assert_not_null(loop);
    cr_assert_str_eq(loop_backend_name(loop), no_uring ? "threads" : "io_uring");
    runtime = loop_runtime(loop);
}

void end_loop(void)
{
    loop_free(loop);
}

static void stop(struct timer *timer)
{
    (void)timer;
    loop_stop(loop);
}

void run_for(uint64_t time)
{
    struct timer timer = {.fire = stop};
    runtime->arm(runtime, &timer, time);
    loop_run(loop);
    runtime->disarm(runtime, &timer);
}
