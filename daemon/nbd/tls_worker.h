/* Runs the steps of TLS handshakes off the loop, one at a time. A step costs milliseconds of arithmetic, of
 * the client's choosing, and reads the file of pre-shared keys, which may hang. */
#pragma once

#include "daemon/nbd/tls.h"
#include "io/loop.h"

struct tls_worker;

/* Takes over the keys, which must outlive a step that hangs. */
struct tls_worker *tls_worker_new(struct loop *loop, struct tls_keys *keys);
const struct tls_keys *tls_worker_keys(const struct tls_worker *worker);

/* No step may be waiting. One that is running still gets its `done`, and the worker goes after that. */
void tls_worker_free(struct tls_worker *worker);

void tls_worker_add(struct tls_worker *worker, struct work *step);
bool tls_worker_withdraw(struct tls_worker *worker, struct work *step); /* false if it is running */
bool tls_worker_idle(const struct tls_worker *worker);
