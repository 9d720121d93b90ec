/* The sections of a label that say where the export is: its zones, their bands, and the map. Without the
 * feature they describe one zone, and runs that are its segments. */
#pragma once

#include "daemon/array/format/label.h"

void encode_layouts(const struct label *label, struct writer *out);
bool decode_layouts(struct label *label, struct reader *in);
void encode_geometry(const struct label *label, struct writer *out);
bool decode_geometry(struct label *label, struct reader *in);
void encode_bands(const struct label *label, struct writer *out);
bool decode_bands(struct label *label, struct reader *in);
void encode_map(const struct label *label, struct writer *out);
bool decode_map(struct label *label, struct reader *in);

enum { LONGEST_RUN_BYTES = 22, LONGEST_SHADOW_BYTES = 20 + MAX_EXTENT_STRIPES / 8 };

size_t map_section_bound(const struct label *label); /* in bytes, as the map is now */
