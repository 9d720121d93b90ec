/* Where a label comes from. Every start begins a run with a token of its own, and a label lists the runs
 * before its own, so two labels show where their histories parted and whether either has gone on since. */
#pragma once

#include "daemon/array/format/label.h"

/* Ends the label's run at `generation`, and begins the one named `token`. `last_labels` has that field of
 * each tenant: the runs that absent disks will come back from are the last to be forgotten. */
void lineage_begin_run(struct label *label, uint64_t generation, uint64_t token, const uint64_t *last_labels,
                       size_t count);
/* Says how the label's own run began. */
void lineage_mark(struct label *label, uint8_t ending);

bool lineage_began_as_copy(const struct label *label);

/* The tokens of runs that nobody can take up again. Returns how many. */
size_t lineage_outrun(const struct label *label, uint64_t tokens[MAX_PAST_RUNS]);

/* Whether `theirs`, read from the disk `uuid`, has gone on in a way that `ours` knows nothing of, so that
 * rebuilding the disk would destroy something. `forcing`: ours is being started without a majority. */
bool lineage_went_on(const struct label *theirs, const uint8_t uuid[UUID_BYTES], const struct label *ours,
                     bool forcing);
/* Whether either was forced to start since they parted. If not, one is a copy of the other. */
bool lineage_forked(const struct label *a, const struct label *b);
