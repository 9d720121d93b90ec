#pragma once

/* The unit of checksums and of arithmetic. Kernels are slower on smaller pieces: aligned buffers compete for
 * the same few sets of the first-level cache, and each run is too short for the prefetcher. */
enum { BLOCK_BYTES = 4096 };
