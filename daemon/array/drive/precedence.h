/* What a disk that seeks is given first. It serves the nearest request, so it would put a far one off for as
 * long as a stream or a sweep fed it, and would skip ahead in a stream if it were shown too much of it. */
#pragma once

#include "daemon/array/drive/drive.h"

bool io_is_urgent(const struct io *io);
bool must_give_way(const struct drive *drive, const struct io *io);
void precedence_enqueue(struct drive *drive, struct io *io);
void precedence_note_launch(struct drive *drive, struct io *io);
void precedence_note_end(struct drive *drive, const struct io *io); /* it is no longer active */
