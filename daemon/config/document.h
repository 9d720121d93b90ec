/* TOML text as a plain tree. This is all that the C code sees of toml++. */
#pragma once

#include "common/error.h"

enum node_kind { NODE_SCALAR, NODE_LIST, NODE_TABLE };

struct node {
    enum node_kind kind;
    uint32_t line;
    char *key;          /* NULL in a list */
    char *text;         /* any scalar, spelled out; else NULL */
    bool holds_nul;     /* in the key or the text, which therefore end early */
    struct node *items; /* in the order of the file */
    size_t count;
};

/* The text must have passed the checks in source.c, which bound the recursion. On failure root->line is where
 * the mistake is, and the error's cause says what it is. */
int document_parse(const char *text, size_t length, struct node *root, struct error *error);
void document_free(struct node *root);
