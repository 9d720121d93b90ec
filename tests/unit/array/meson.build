test('array',
  executable('test_array', 'test_chronicle.c', 'test_format.c', 'test_lineage.c', 'test_notes.c',
    'test_seeks.c', 'test_stage.c',
    dependencies: [array_dep, criterion]),
  suite: 'unit', timeout: 300)
