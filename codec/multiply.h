/* The codes that need more than XOR. Arguments are as for codec_run() and codec_update(). */
#pragma once

#include "codec/codec.h"
#include "layout/core/program.h"

void gf256_run(const struct plan_matrix *matrix, const uint8_t *const *inputs, uint8_t *const *outputs,
               size_t length);
void modular_matrix(const struct plan_program *program, const uint8_t *const *inputs, uint8_t *const *outputs,
                    size_t length);

/* The first leaves out the checks whose factor is 1. */
void gf256_update(const struct update_program *update, const uint8_t *old_data, const uint8_t *new_data,
                  uint8_t *const *checks, size_t length);
void modular_update(const struct update_program *update, const uint8_t *old_data, const uint8_t *new_data,
                    uint8_t *const *checks, size_t length);
