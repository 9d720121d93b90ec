/* The table of keys, and reading a document through it. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/config/document.h"

/* Sets what the document sets, and config->lines. */
int keys_read(struct config *config, const struct node *root, struct error *error);
