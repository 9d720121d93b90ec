toml = dependency('tomlplusplus')
config_lib = static_library('config',
  'config.c', 'document.cpp', 'keys.c', 'paths.c', 'source.c', 'timed_glob.c', 'units.c', 'values.c',
  dependencies: [array_dep, toml])
config_dep = declare_dependency(link_with: config_lib, dependencies: [array_dep, toml])
