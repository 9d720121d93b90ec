core_support = files('support.c')
test('core',
  executable('test_core', core_support, 'test_code.c', 'test_global.c', 'test_plan.c', 'test_projective.c',
    'test_repetition.c',
    dependencies: [layout_dep, criterion]),
  suite: 'unit', timeout: 300)
