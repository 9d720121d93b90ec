/* Read errors that came after the read had been given up on. Their stripes are healed; and blocks on which
 * the disk spent a long time are decoded and rewritten without being read again. */
#pragma once

#include "daemon/array/member/tenant.h"

void sore_note(struct tenant *tenant, uint64_t offset, uint64_t length, bool slow);
void sore_note_return(const struct tenant *tenant); /* they could not be rewritten while it was out */
bool sore_within(const struct tenant *tenant, uint64_t first, uint32_t count);
/* Which of the blocks of a stripe's cell that starts at `block` are sore. They are then forgotten. */
uint16_t sore_take(struct tenant *tenant, uint64_t block, uint16_t mask);
