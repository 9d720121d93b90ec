cli_sources = files(
  'client.c',
  'code.c',
  'code_other.c',
  'code_report.c',
  'main.c',
  'options.c',
  'output.c',
  'plan.c',
  'plan_report.c',
)

kirkman = executable('kirkman', cli_sources,
  dependencies: [config_dep, control_dep, nbd_dep],
  install: true)
