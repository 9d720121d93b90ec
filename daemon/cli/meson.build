cli_sources = files(
  'base/client.c',
  'base/options.c',
  'base/output.c',
  'base/progress.c',
  'design/code.c',
  'design/code_other.c',
  'design/code_report.c',
  'design/plan.c',
  'design/plan_report.c',
  'main.c',
  'offline/check.c',
  'offline/create.c',
  'offline/labels.c',
  'running/attach.c',
  'running/members.c',
  'running/metrics.c',
  'running/serve.c',
  'running/status.c',
  'running/status_text.c',
  'running/tasks.c',
)

kirkman = executable('kirkman', cli_sources, dependencies: service_dep, install: true)
