test('array',
  executable('test_array', 'test_arena.c', 'test_format.c', 'test_huge.c', 'test_stage.c',
    dependencies: [array_dep, criterion]),
  suite: 'unit', timeout: 300)
