/* Inside the log: lines on their way to standard error, and the thread that writes them. */
#pragma once

#include "common/util.h"

/* `describe_gap` gives an allocated line to stand for those that were dropped. */
bool log_queue_start(char *(*describe_gap)(uint64_t lines));
void log_queue_add(const char *line);
void log_queue_drain(uint64_t patience);
