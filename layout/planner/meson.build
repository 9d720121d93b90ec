layout_sources += files(
  'baselines.c',
  'candidates.c',
  'exposure.c',
  'figures.c',
  'planner.c',
  'reliability.c',
  'request.c',
)
