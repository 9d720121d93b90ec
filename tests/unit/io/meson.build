test_io = executable('test_io', 'support.c', 'disks.c',
  'test_fault.c', 'test_local.c', 'test_log.c', 'test_loop.c', 'test_remote.c',
  dependencies: [io_dep, criterion])
test('io', test_io, args: ['--filter', '@(fault|local|log|loop|remote)/*'], suite: 'unit', timeout: 300)

as_root = '[ "$(id -u)" = 0 ] || exec sudo -n "$@"; exec "$@"'
test('io-devices', find_program('sh'), args: ['-c', as_root, 'sh', test_io, '--filter', 'device/*'],
  suite: 'unit', timeout: 300)

test('buffers', executable('test_buffers', 'test_arena.c', 'test_huge.c', dependencies: [io_dep, criterion]),
  suite: 'unit', timeout: 300)
