config_lib = static_library('config', 'suggest.c', 'units.c', dependencies: [common_dep])
config_dep = declare_dependency(link_with: config_lib, dependencies: [common_dep])
