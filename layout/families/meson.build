layout_sources += files(
  'cover.c',
  'erc.c',
  'erc_families.c',
  'families.c',
  'labelling.c',
  'plane.c',
  'plane_code.c',
  'projective.c',
  'repetition.c',
  'rs.c',
  'spec.c',
)
