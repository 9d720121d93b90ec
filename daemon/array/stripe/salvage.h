/* The last resort for a stripe that cannot be decoded. Blocks that cannot be vouched for are mostly still
 * right: those of a member that is behind, and those whose checksums are lost. They may give back a damaged
 * block whose checksum is known, and that checksum tells whether they have. The rest may then follow from it.
 */
#pragma once

#include "daemon/array/stripe/stripe.h"

/* Waits. As stripe_gather, for a caller that keeps transactions off the stripe. */
bool stripe_salvage(struct stripe_work *work);
