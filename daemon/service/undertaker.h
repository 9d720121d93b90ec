/* A small process that closes the daemon's descriptors when the daemon dies.
 *
 * A thread that is stuck in the kernel outlives even SIGKILL, and with it stay all of the process's sockets
 * and locks. Once they are closed for it, the thread holds only the disk that it is stuck on: clients see
 * their connections end, and the next daemon can have the addresses, the stage and the other members. */
#pragma once

/* The daemon goes on without one if it cannot be had. */
void undertaker_start(void);

/* While this is the path of a config, the daemon's death is followed by `kirkman alert --died`. The text must
 * stay valid until it is withdrawn with NULL. */
void undertaker_report_to(const char *config_path);

/* For a stop that has closed every disk. */
void undertaker_dismiss(void);
