/* What the simulator needs to know of a label's bytes. */
#pragma once

#include "common/util.h"

uint64_t label_offset(uint64_t disk_bytes, uint32_t end);
/* Of the sound label that these bytes begin with. */
uint64_t digest_of_log_tails(const uint8_t *bytes, size_t length);
bool label_lacks_features(const uint8_t *header_page); /* any that an upgrade brings */
