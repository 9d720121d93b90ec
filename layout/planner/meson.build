layout_sources += files(
  'aims.c',
  'baselines.c',
  'candidates.c',
  'exposure.c',
  'figures.c',
  'planner.c',
  'reliability.c',
  'request.c',
  'zone_figures.c',
  'zones.c',
)
