/* Byte work. Every function is pure and may run on any thread. Buffers are aligned to 64 bytes, lengths
 * are multiples of BLOCK_BYTES, and outputs overlap nothing. */
#pragma once

#include "codec/block.h"
#include "layout/plan.h"

const char *codec_kernel_name(void);

/* Buffers are in the order of the plan's lists. A NULL input is all zeroes. */
void codec_run(const struct plan *plan, const uint8_t *const *inputs, uint8_t *const *outputs, size_t length);

/* Updates the checks, in place, for a change to one data cell. `checks` is in the order of
 * code_dependents(); NULL skips one (cells of one node are skipped together or not at all).
 * NULL old or new data is all zeroes. */
void codec_update(const struct code *code, uint32_t data_cell, const uint8_t *old_data,
                  const uint8_t *new_data, uint8_t *const *checks, size_t length);

/* These two take any alignment and length. */
uint64_t codec_checksum(const void *bytes, size_t length, uint64_t seed); /* XXH3-64 */
bool codec_is_zero(const void *bytes, size_t length);
