/* The stage finds its pieces by stripe, so they must follow every change of the map in the same turn. */
#pragma once

#include "daemon/array/format/map.h"

void restage_moved(struct array *array, struct move move); /* it has just been applied */
void restage_all(struct array *array);                     /* no transaction is running */
