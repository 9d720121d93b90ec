/* What a layout is made of, for the files of this folder. */
#pragma once

#include "layout/placement/pattern.h"
#include "layout/placement/placement.h"

struct layout {
    struct code *code;
    enum placement_kind kind;
    struct pattern pattern;

    /* The rest follows from the above. */
    struct node_map nodes;
    struct cycles cycles;
    uint32_t depth;                      /* slots that a slice takes on its fullest member */
    uint32_t stride[LAYOUT_MAX_MEMBERS]; /* from one slice to the next */
    uint32_t *offsets;                   /* like pattern.bases: the node's first slot in the slice */
    uint32_t *row_ends;                  /* slots that a slice needs for its rows up to this one */
    uint32_t *row_starts;                /* the lowest that this row or a later one has */
    uint32_t *held_starts;               /* [base * members + member]: where its run in `held` starts */
    struct held_node {
        uint16_t row, node;
    } * held;
};

/* Takes over the code and the pattern's memory. The pattern must be valid. */
struct layout *layout_assemble(struct code *code, enum placement_kind kind, const struct pattern *pattern);
