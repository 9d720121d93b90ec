layout_sources += files(
  'build.c',
  'cache.c',
  'code.c',
  'matching.c',
  'program.c',
  'recoverable.c',
  'solve.c',
  'store.c',
  'sums.c',
  'validate.c',
)
