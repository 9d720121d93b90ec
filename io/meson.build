io_libraries = [dependency('liburing', version: '>= 2.3'), dependency('libnbd'), dependency('blkid')]
io_lib = static_library('io',
  'backend_poll.c', 'backend_uring.c', 'loop.c', 'pool.c', 'timers.c',
  dependencies: [common_dep, io_libraries])
io_dep = declare_dependency(link_with: io_lib, dependencies: [common_dep, io_libraries])
