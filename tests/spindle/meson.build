spindle = executable('kirkman-spindle',
  'content.c', 'hard_disk.c', 'jobs.c', 'load.c', 'main.c', 'rig.c', 'shelf.c',
  '../sim/clock.c', '../sim/report.c', '../sim/sparse.c',
  dependencies: [array_dep, cc.find_library('m')])
