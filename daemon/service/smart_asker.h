/* Asks disks for their SMART data, one at a time, on a thread that has none of the daemon's descriptors.
 * It runs smartctl; or, if KIRKMAN_SMART_SOCKET is set, has the more privileged service there do it. */
#pragma once

#include "daemon/host/device.h"
#include "daemon/host/smart.h"

struct smart_asker;

struct smart_asker *smart_asker_new(void);        /* before any disk is opened; NULL if it cannot be had */
void smart_asker_free(struct smart_asker *asker); /* kills what runs, and waits for nothing */

/* SIGCHLD tells when smart_asker_take has the result. */
void smart_asker_start(struct smart_asker *asker, const struct device_facts *device, uint64_t timeout);
bool smart_asker_take(struct smart_asker *asker, struct smart_reading *reading);
