/* Healing a lost directory at the cost of the data below it. Most of what it stood for was usually never
 * written, and the stamps or the other members' directories prove that a whole branch at a time. */
#pragma once

#include "daemon/array/member/unknown.h"

/* Waits. Clears the branches that are all zeroes, and queues the leaves that are left for healing. False if
 * it was cut short. */
bool prune_directory(const struct lost_directory *directory);
