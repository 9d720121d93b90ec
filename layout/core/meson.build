layout_sources += files('build.c', 'cache.c', 'code.c', 'program.c', 'recoverable.c', 'solve.c', 'store.c',
  'sums.c', 'validate.c')
layout_sources += files('cover.c', 'labelling.c', 'matching.c', 'plane.c', 'plane_code.c', 'projective.c',
  'repetition.c', 'rs.c')
