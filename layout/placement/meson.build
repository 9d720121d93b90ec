layout_sources += files('create.c', 'layout.c', 'margin.c', 'nodes.c', 'pattern.c', 'store.c', 'survival.c')
