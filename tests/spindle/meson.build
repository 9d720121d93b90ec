modelled_disk = files('content.c', 'hard_disk.c', '../sim/sparse.c')

spindle = executable('kirkman-spindle', modelled_disk,
  'jobs.c', 'load.c', 'main.c', 'rig.c', 'shelf.c', '../sim/clock.c', '../sim/report.c',
  dependencies: array_dep)

test('spindle-model', executable('test_model', 'test_model.c', 'hard_disk.c', dependencies: [common_dep, criterion]),
  suite: 'spindle')

# The counts are the same in every build, so the sanitizers get only one case.
cases = ['other-disks']
if get_option('b_sanitize') == 'none'
  cases += ['affine', 'affine-rotated', 'wide', 'declustered', 'sharing', 'planner']
endif
foreach case : cases
  test('spindle-' + case, find_program('check'), args: [spindle, kirkman, case], suite: 'spindle', timeout: 900)
endforeach

nbdkit = dependency('nbdkit', required: false)
if nbdkit.found()
  shared_module('hard-disks', modelled_disk, 'plugin.c', dependencies: [common_dep, nbdkit], build_by_default: false)
endif
