/* Fractional repetition (Silberstein, "Fractional repetition and erasure batch codes"): a design says which
 * nodes hold a copy of each symbol of an outer Reed-Solomon code. Two nodes share at most one symbol, so a
 * lost node is copied from as many others as it has cells. */
#pragma once

#include "layout/families/cover.h"
#include "layout/families/spec.h"

extern const struct family repetition_family;

struct repetition {
    struct design *design;
    bool ranked; /* a labelled Steiner system: its points are the symbols. Otherwise they are the nodes. */
    uint32_t nodes, symbols;
    uint32_t copies, node_cells; /* rho and alpha */
    uint32_t any;                /* this many nodes hold all data */
    struct cover *cover;
};

struct repetition *repetition_new(const struct spec *spec, struct error *error);
void repetition_free(struct repetition *repetition);

/* M(k): the fewest distinct symbols on k nodes. */
struct bounds repetition_capacity(const struct repetition *repetition, uint32_t k);

/* t: any this many symbols can be read at once, one from each node, with any `failed` < rho nodes down. */
struct bounds repetition_batch(const struct repetition *repetition, uint32_t failed);
