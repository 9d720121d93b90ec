host_libraries = [config_dep, control_dep, dependency('libnl-genl-3.0'), dependency('libudev')]
host_lib = static_library('host',
  'blueprint.c',
  'census.c',
  'device.c',
  'domain_review.c',
  'kernel_nbd.c',
  'machine.c',
  'memory.c',
  'partitions.c',
  'serials.c',
  'smart.c',
  'survey.c',
  dependencies: host_libraries)
host_dep = declare_dependency(link_with: host_lib, dependencies: host_libraries)
