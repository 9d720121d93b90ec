/* Every family of codes, in the order in which help lists them. */
#include "layout/families/families.h"
#include "layout/families/erc.h"

const struct family *const code_families[] = {
    &parity_family,
    &grid_family,
    &full_family,
    &affine_family,
    &steiner_family,
    &kirkman_family,
    &transversal_family,
    &field_family,
    &steiner4_family,
    &search_family,
    &file_family,

    /* Not ERCs: these set `build`. */
    &projective_family,
    &rs_family,
    &repetition_family,
    NULL,
};
