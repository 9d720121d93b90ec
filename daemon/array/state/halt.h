/* Whether the array may be written. A halt abandons all work, and leaves the array unsettled: blocks may be
 * behind their tables until an assembly has replayed the logs. The assembly then says what the halt becomes.
 */
#pragma once

#include "daemon/array/array.h"

/* Why nothing may be written. A later one overrides an earlier. */
enum halt_kind { HALT_NONE, HALT_READ_ONLY, HALT_NO_SPACE, HALT_FAILED, HALT_FENCED };

void halt_init(struct array *array);
void array_halt(struct array *array, enum halt_kind kind, const char *format, ...) PRINTF_LIKE(3, 4);

enum halt_kind array_halted(const struct array *array);
const char *halt_reason(const struct array *array);
bool array_failed(const struct array *array);       /* the members at hand do not suffice */
bool array_out_of_space(const struct array *array); /* until a transaction has committed again */
void array_note_space(struct array *array);
bool halt_take_free_retry(struct array *array); /* true once for each lack of space */

/* Space has run out, but an assembly may yet show that leaving out one member will do. Clients only wait. */
bool halt_in_doubt(const struct array *array);
int array_write_error(const struct array *array); /* what a client that writes now is told */
int array_refuse_if_halted(const struct array *array, struct error *error);

bool array_unsettled(const struct array *array);
bool array_assembling(const struct array *array);
bool assembly_disturbed(const struct array *array); /* a tenant has dropped out during this attempt */
void halt_note_dropout(struct array *array);

/* The steps of an assembly, in order. The first and the last are not taken at the start. */
void halt_unsettle(struct array *array); /* pauses the array, unless a halt has */
void halt_begin_assembly(struct array *array);
void halt_begin_attempt(struct array *array);
void halt_become(struct array *array, enum halt_kind kind, const char *reason); /* NULL keeps the reason */
void halt_end_assembly(struct array *array, bool failed);
void halt_settle(struct array *array);
