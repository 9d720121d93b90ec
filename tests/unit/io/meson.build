test('io',
  executable('test_io', 'support.c', 'disks.c',
    'test_fault.c', 'test_local.c', 'test_loop.c', 'test_remote.c', dependencies: [io_dep, criterion]),
  suite: 'unit', timeout: 300)
