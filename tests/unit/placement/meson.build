test('placement',
  executable('test_placement', 'support.c', 'test_balance.c', 'test_declustered.c', 'test_overlap.c', 'test_placement.c',
    'test_planner.c', 'test_reliability.c', 'test_store.c', 'test_survival.c', 'test_zones.c',
    dependencies: [layout_dep, criterion]),
  suite: 'unit', timeout: 300)
