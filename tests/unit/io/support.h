/* What the tests of io/ share: a loop on either backend, and ways to wait on it. */
#pragma once

#include "io/loop.h"

#include <criterion/criterion.h>

extern struct loop *loop;
extern struct runtime *runtime;

void start_loop(bool no_uring, uint32_t workers);
void end_loop(void);

/* Defines a test that runs once on each backend. */
#define TEST_BOTH(suite, name)                                                                               \
    static void suite##_##name(void);                                                                        \
    Test(suite, name##_on_io_uring, .timeout = 60)                                                           \
    {                                                                                                        \
        start_loop(false, 2);                                                                                \
        suite##_##name();                                                                                    \
        end_loop();                                                                                          \
    }                                                                                                        \
    Test(suite, name##_on_threads, .timeout = 60)                                                            \
    {                                                                                                        \
        start_loop(true, 2);                                                                                 \
        suite##_##name();                                                                                    \
        end_loop();                                                                                          \
    }                                                                                                        \
    static void suite##_##name(void)

void run_for(uint64_t time);

/* Callbacks that call loop_stop make this return sooner. */
#define RUN_UNTIL(condition)                                                                                 \
    while (!(condition))                                                                                     \
    run_for(10 * MILLISECOND)
