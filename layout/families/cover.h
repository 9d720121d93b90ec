/* The fewest blocks that k points of a design can meet. Capacity, tolerance and batch size of a repetition
 * code all follow from it. Every point must be in equally many blocks, and no two in more than one. */
#pragma once

#include "layout/erc/design.h"
#include "layout/families/bounds.h"

enum { COVER_MAX_POINTS = 90, COVER_MAX_BLOCKS = 330, COVER_MAX_DEGREE = 22 };

struct cover;

/* The points fall into `groups` equal groups, within which no two share a block; that may be one group for
 * each point. The design must outlive the result. */
struct cover *cover_new(const struct design *design, uint32_t groups);
void cover_free(struct cover *cover);

/* Exact for designs of up to 27 points, and beyond that where a short search can tell. Work is counted in
 * steps, so the answer is the same on every machine, and it is remembered. */
struct bounds cover_least(struct cover *cover, uint32_t k);
