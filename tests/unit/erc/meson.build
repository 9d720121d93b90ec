erc_support = static_library('erc_support', 'support.c', dependencies: [layout_dep, criterion])
test('erc',
  executable('test_erc', 'test_block_file.c', 'test_families.c', 'test_fatal.c', 'test_field.c',
    'test_misprints.c', 'test_order.c', 'test_spec.c', 'test_verify.c',
    link_with: erc_support, dependencies: [layout_dep, criterion]),
  suite: 'unit', timeout: 300)
test('erc-large-orders',
  executable('test_erc_slow', 'test_slow.c', link_with: erc_support, dependencies: [layout_dep, criterion]),
  suite: 'slow', timeout: 3600)
