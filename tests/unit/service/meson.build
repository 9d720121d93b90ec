test('service',
  executable('test_service', 'test_dossier.c', 'test_smart.c', dependencies: [service_dep, criterion]),
  suite: 'unit', timeout: 300)
