/* What clients have been doing: when they last asked for anything, and which columns of which bands they use.
 */
#pragma once

#include "daemon/array/state/stage.h"

enum heat_kind { HEAT_READ, HEAT_WRITE };

void heat_init(struct array *array);
void heat_end(struct array *array);
void heat_reset(struct array *array);                       /* for a label that has just been adopted */
void heat_widen(struct array *array, uint32_t old_columns); /* after a growth */
void heat_begin_ageing(struct array *array);
void heat_age(struct array *array);

void heat_note(struct array *array, enum heat_kind kind, const struct span *span);
const float *heat_of(const struct array *array, enum heat_kind kind); /* [band * columns + column] */

void note_request(struct array *array);
uint64_t last_request(const struct array *array);
