/* What a simulation tells: its trace, its tallies, and the seed of a failure. */
#pragma once

#include "common/util.h"

#include <inttypes.h>

extern bool tracing;

#define trace(...) (tracing ? trace_line(__VA_ARGS__) : (void)0)
void trace_line(const char *format, ...) PRINTF_LIKE(1, 2);

/* From now on any death of the process, even by an assertion or a sanitizer, names this seed. */
void report_seed(uint64_t seed);

/* Ends the process: the engine broke a promise. */
_Noreturn void violation(const char *format, ...) PRINTF_LIKE(1, 2);

/* Counts and traces something that happened. The name must outlive the process. */
void tally(const char *name);
void tally_print(void);
