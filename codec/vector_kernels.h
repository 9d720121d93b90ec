/* The kernels of one instruction set. kernels.c includes this once for each, with KERNEL(name), ATTRIBUTES
 * and VECTOR_BYTES defined. */
#include "codec/modular_kernel.h"
#include "codec/xor_kernel.h"

#undef KERNEL
#undef ATTRIBUTES
#undef VECTOR_BYTES
