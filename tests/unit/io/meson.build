test('io',
  executable('test_io', 'support.c', 'test_loop.c', dependencies: [io_dep, criterion]),
  suite: 'unit', timeout: 300)
