layout_sources += files(
  'basic.c',
  'design.c',
  'erc.c',
  'families.c',
  'field.c',
  'geometry.c',
  'order.c',
  'prober.c',
  'spec.c',
  'verify.c',
)
