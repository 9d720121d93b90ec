/* Designs with blocks of four, after section 7 of Chee, Colbourn and Ling. */
#pragma once

#include "layout/erc/design.h"

/* The blocks (a, b, a + b, a + mb) over GF(q), one parallel class after another when q > 3. Whether that is a
 * (4,7)-ERC depends on m. */
struct design *transversal_quadruples(uint32_t q, uint32_t m);

/* An m for which it is, or 0 if there is none or the design is past the limits. */
uint32_t transversal_multiplier(uint32_t q);

/* Theorem 7.7, for an odd prime power q. It is a (4,5)-ERC only for lambda = 1. */
bool field_quadruples_exist(uint32_t q);
struct design *field_quadruples(uint32_t q, uint32_t lambda);

/* A 2-(c,4,1) design that is a (4,7)-ERC. */
bool steiner4_exists(uint32_t checks);
struct design *steiner4_design(uint32_t checks);

/* Its ingredients: the cyclic designs (NULL for other orders), and Theorem 7.18, from c points to 3c + 1. */
struct design *cyclic_quadruples(uint32_t order);
struct design *triple_quadruples(const struct design *design);
