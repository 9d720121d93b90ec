test('config',
  executable('test_config', 'test_config.c', 'test_paths.c', 'test_request.c', 'test_units.c',
    dependencies: [config_dep, control_dep, criterion]),
  suite: 'unit', timeout: 300)
