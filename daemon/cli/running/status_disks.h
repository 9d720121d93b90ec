/* The disks of a status, as a map and as a table that fits the terminal. */
#pragma once

#include "daemon/cli/base/cli.h"

enum { MOST_DISKS_LISTED = 32 };

uint64_t disk_io_errors(const struct json_object *disk);
uint64_t disk_checksum_errors(const struct json_object *disk);
uint64_t disk_latency(const struct json_object *disk);

/* Its model, serial and SMART figures, as far as they are known. Allocated, and perhaps empty. */
char *disk_particulars(const struct json_object *disk);

/* A large array lists only its disks in trouble, unless `all` is set. */
void status_print_disks(const struct json_object *disks, bool all);
