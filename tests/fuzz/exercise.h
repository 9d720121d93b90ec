/* What a parser accepts, the rest of the daemon will trust. These use it as the daemon would. */
#pragma once

#include "layout/layout.h"

void exercise_code(const struct code *code);
void exercise_layout(const struct layout *layout);
