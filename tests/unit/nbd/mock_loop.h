/* io/loop.h with sockets in memory, a clock that moves only when told to, and no waiting. */
#pragma once

#include "io/loop.h"

enum { MOCK_LOOP_OPS = 384 };

struct loop_op_state {
    struct loop_op *op; /* NULL if the slot is free */
    enum { MOCK_RECEIVE, MOCK_SEND, MOCK_POLL } kind;
    int fd;
    short events;
    const struct iovec *segments;
    size_t count;
    bool cancelled;
};

struct loop {
    struct runtime runtime;
    uint64_t time;
    struct list timers;
    struct loop_op_state ops[MOCK_LOOP_OPS];
    size_t ops_used;
    size_t longest_transfer; /* 0 for no limit */
    uint64_t receives, sends;
};

void mock_loop_init(struct loop *loop);
void mock_loop_settle(struct loop *loop); /* runs until nothing more can happen now */
void mock_loop_pass(struct loop *loop, uint64_t time);
