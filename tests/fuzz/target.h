/* Each fuzz_NAME.c defines this, for libFuzzer or for replay.c. A target aborts on a finding. */
#pragma once

#include "common/error.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A refusal must tell a person what is wrong. */
static inline void require_explained(const struct error *error)
{
    REQUIRE(error->errnum > 0 && error->cause[0] != '\0');
}
