/* A code says which cells of a row are data and how the others follow from them. This is all that the
 * engine sees of one. Codes are immutable, and an all-zero row is a row of every code.
 *
 * Cell numbers never change: a new code has its data first, then its checks; growth appends data cells. */
#pragma once

#include "common/bitset.h"
#include "common/bytes.h"
#include "common/error.h"

enum { CODE_MAX_CELLS = BITSET_SIZE, CODE_MAX_GLOBALS = 8 };

struct code;

struct cell_list {
    uint32_t count;
    const uint16_t *cells;
};

/* Builds and verifies the code that a spec such as "affine:q=3,n=2" names. NULL on error. */
struct code *code_from_spec(const char *spec, struct error *error);
void code_free(struct code *code);

/* The same for an array, where a name such as "raid6" means the code that is `disks` wide. */
struct code *code_for_disks(const char *spec, uint32_t disks, struct error *error);

/* Whether the spec is such a name, and one that implies rotated checks. */
bool code_name_rotates(const char *spec);

const char *code_spec(const struct code *code); /* canonical; follows growth */
uint32_t code_cells(const struct code *code);
struct cell_list code_data(const struct code *code); /* the data cells, in column order */
bool code_is_data(const struct code *code, uint32_t cell);

/* The other cells that change when this data cell changes, ascending. */
struct cell_list code_dependents(const struct code *code, uint32_t data_cell);

/* The cells that always hold the same bytes as this one, itself first. */
struct cell_list code_copies(const struct code *code, uint32_t cell);

/* Whether every cell can be had when these are lost. */
bool code_recoverable(const struct code *code, const struct bitset *lost);

/* Global checks are the last cells of a code that is otherwise XOR. Each is a sum of all the data over
 * GF(256), and has no repair group. */
uint32_t code_globals(const struct code *code);

/* Whether every cell could be had if the global checks had ideal factors, from a field of any size. */
bool code_recoverable_at_best(const struct code *code, const struct bitset *lost);

/* The smallest known sets of cells from each of which this cell follows. */
uint32_t code_group_count(const struct code *code, uint32_t cell);
struct cell_list code_group(const struct code *code, uint32_t cell, uint32_t group);

/* The cells in its smallest group; if it has none, as many as there are data cells. */
uint32_t code_repair_reads(const struct code *code, uint32_t cell);

/* A node is a set of cells that share a member: one cell, for most codes. */
uint32_t code_nodes(const struct code *code);
uint32_t code_node_of(const struct code *code, uint32_t cell);
uint32_t code_tolerates(const struct code *code); /* lost nodes that are verified to be survived */

/* The nodes in an order whose cyclic shift maps the code to itself; empty if none is known. */
struct cell_list code_cycle(const struct code *code);

/* Whether nodes carry nearly equal load when the columns are filled by popularity, the hottest first. */
bool code_ranked(const struct code *code);

/* How many more data cells the code holds in reserve, and the code with `count` of them appended. */
uint32_t code_room(const struct code *code);
struct code *code_grow(const struct code *code, uint32_t count, struct error *error);

/* Whether a label needs the feature "codes-2" to hold this code. */
bool code_is_extended(const struct code *code);

/* The equations themselves, with the reserve, as stored in labels: at most 256 KiB. */
void code_write(const struct code *code, struct writer *writer);
struct code *code_read(struct reader *reader, struct error *error);
