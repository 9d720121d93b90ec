service_libraries = [host_dep, control_dep, nbd_dep, dependency('libsystemd')]
service_lib = static_library('service',
  'daemon.c',
  'hooks.c',
  'listeners.c',
  'listing.c',
  'notifier.c',
  'process.c',
  'reload.c',
  'serve.c',
  'spawner.c',
  'stage_choice.c',
  'stage_file.c',
  'undertaker.c',
  dependencies: service_libraries)
service_dep = declare_dependency(link_with: service_lib, dependencies: service_libraries)
