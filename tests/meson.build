criterion = dependency('criterion', required: get_option('tests'))
if criterion.found()
  subdir('unit')
  subdir('sim')
  subdir('spindle')
  subdir('fuzz')
  subdir('bench')
  subdir('search')
  test('sim-short', sim, args: ['--seed', '2000000', '--cycles', '500'], suite: 'short', timeout: 900, priority: 1)
endif

# `meson test --suite slow` runs what would not fit in CI, and `scripts/test quick` runs the suite `short`.
add_test_setup('usual', exclude_suites: ['short', 'slow'], is_default: true)
