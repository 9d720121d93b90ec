/* The jobs, each on new disks and a newly opened array. docs/performance.md has the method. */
#pragma once

#include "tests/spindle/rig.h"

struct job_options {
    struct rig_options rig;
    uint64_t stream_bytes;
    uint64_t requests;  /* in a random job */
    uint64_t scattered; /* blocks written beforehand, so that their checksums outgrow the cache */
    uint64_t seed;
};

/* A task's "request" is a MiB of one member. */
struct job_result {
    const char *unit;
    double rate, limit, seconds;
    double seeks_each, flushes_each, bytes_each; /* of all members, for each request; for each byte */
    double mean_busy, most_busy;
    double rebuild_rate; /* in MB/s, beside a client */
    uint64_t hedged_reads, transactions, checkpoints;
};

const char *job_name(size_t job); /* NULL past the last */
bool job_applies(size_t job, const struct layout *layout);
struct job_result job_run(size_t index, const struct job_options *options);
