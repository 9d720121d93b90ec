/* Lines of finite geometries. The orders must be prime powers, and the designs within the limits. */
#pragma once

#include "layout/erc/design.h"

/* The lines of AG(n,q), one parallel class after another. */
struct design *affine_lines(uint32_t n, uint32_t q);

/* How many there are, or 0 if q is no prime power or the design is past the limits. */
uint32_t affine_line_count(uint32_t n, uint32_t q);

/* The lines of PG(n,q): a 2-((q^(n+1) - 1) / (q - 1), q + 1, 1) design. */
struct design *projective_lines(uint32_t n, uint32_t q);
