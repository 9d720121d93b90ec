/* Assigns a batch of reads to replicas, so that the busiest member takes as few of them as possible. */
#pragma once

#include <stdint.h>

enum { MATCH_MAX_READS = 256, MATCH_MAX_OPTIONS = 32 };

struct match_read {
    uint32_t option_count;               /* at least 1 */
    uint16_t members[MATCH_MAX_OPTIONS]; /* those that can serve it, the preferred first; below 2,048 */
    uint32_t chosen;                     /* result: an index into `members` */
};

void match_reads(struct match_read *reads, uint32_t count);
