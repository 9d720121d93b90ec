modelled_disk = files('content.c', 'hard_disk.c', '../sim/sparse.c')

spindle = executable('kirkman-spindle', modelled_disk,
  'jobs.c', 'load.c', 'main.c', 'rig.c', 'shelf.c', '../sim/clock.c', '../sim/report.c',
  dependencies: array_dep)

nbdkit = dependency('nbdkit', required: false)
if nbdkit.found()
  shared_module('hard-disks', modelled_disk, 'plugin.c', dependencies: [common_dep, nbdkit], build_by_default: false)
endif
