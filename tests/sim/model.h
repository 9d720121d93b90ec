/* What the export may hold, from the promises alone: this file knows nothing of the engine.
 *
 * Each sector has a set of candidate contents. A write adds one. Its acknowledgement hides the others from
 * later reads; a flush begun after that, or FUA, ends them; a power cut brings back those only hidden.
 * A read that picks among several candidates refutes the rest in the same way. */
#pragma once

#include "common/list.h"
#include "tests/sim/sparse.h"

enum { MODEL_MAX_WRITES = 32 };

struct model {
    struct sparse pages;
    struct list unsettled; /* pages in which some sector has several candidates */
    uint64_t moment;       /* orders the beginnings and ends of requests */
    uint64_t flushed;      /* when the latest successful flush began */
    uint64_t oldest_read;  /* the caller keeps this at or before the beginning of each read in flight */
};

struct model_write {
    uint64_t offset, length;
    uint64_t stamp; /* decides the content; 0 for zeroes */
    uint32_t slot;  /* below MODEL_MAX_WRITES, and unique among writes in flight */
};

enum write_outcome { WRITE_UNKNOWN, WRITE_ACKNOWLEDGED, WRITE_DURABLE };

void model_init(struct model *model);
void model_clear(struct model *model);
uint64_t model_moment(struct model *model);

void model_payload(const struct model_write *write, uint8_t *bytes);
/* False if the sector has so many candidates that writing a part of it would multiply them too far. */
bool model_can_split(const struct model *model, uint64_t offset);

void model_begin_write(struct model *model, const struct model_write *write);
void model_end_write(struct model *model, const struct model_write *write, enum write_outcome outcome);
void model_flushed(struct model *model, uint64_t begun);

/* Ends the run unless a read begun at that moment may give these bytes; NULL stands for zeroes.
 * If `binding`, later reads must agree with it. */
void model_check_read(struct model *model, uint64_t offset, uint64_t length, const uint8_t *bytes,
                      uint64_t begun, bool binding);

/* No request may be in flight. Unless the stage was kept, unflushed writes may be gone. */
void model_restart(struct model *model, bool stage_kept);

bool model_written(const struct model *model, uint64_t page);

/* Allocated lists of the pages that were ever written, or of the unsettled ones; ascending. */
uint64_t *model_pages(const struct model *model, bool only_unsettled, size_t *count);

/* The content of a page that has been read since it was last in doubt. False if it is all zeroes. */
bool model_content(const struct model *model, uint64_t page, uint8_t *bytes);
