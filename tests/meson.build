criterion = dependency('criterion', required: get_option('tests'))
if criterion.found()
  subdir('unit')
  subdir('sim')
  subdir('fuzz')
  subdir('bench')
endif

# `meson test --suite slow` runs what would not fit in CI.
add_test_setup('quick', exclude_suites: ['slow'], is_default: true)
