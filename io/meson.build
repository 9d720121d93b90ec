io_libraries = [dependency('liburing', version: '>= 2.3'), dependency('libnbd'), dependency('blkid'), xxhash]
io_lib = static_library('io',
  'backend_poll.c', 'backend_uring.c', 'loop.c', 'pool.c', 'timers.c',
  'arena.c', 'fiber.c', 'huge.c',
  'local_claim.c', 'local_disk.c', 'local_file.c', 'local_traits.c',
  'probe.c', 'segments.c', 'system_disks.c',
  'remote_connect.c', 'remote_disk.c', 'remote_tls.c', 'remote_uri.c',
  'fault.c', 'fault_corrupt.c', 'fault_disk.c', 'fault_rules.c',
  dependencies: [common_dep, io_libraries])
io_dep = declare_dependency(link_with: io_lib, dependencies: [common_dep, io_libraries])
