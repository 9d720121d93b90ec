/* Beginning and ending a reshape: the two labels that change the zones and the members. task/reshape.h does
 * what lies between. All of these wait. */
#pragma once

#include "daemon/array/admin.h"

/* Without the membership lock, since it may take long: whether what a shrink would cut off is zero. From here
 * until reshaping_begin or reshaping_forget, any write there is noticed. */
int reshaping_check_end(struct array *array, const struct reshape_order *order, struct error *error);
void reshaping_forget(struct array *array, const struct reshape_order *order);

/* With the lock. */
int reshaping_begin(struct array *array, struct reshape_order *order, struct error *error);
void reshaping_finish_if_done(struct array *array);
int reshaping_cancel(struct array *array, struct error *error);
