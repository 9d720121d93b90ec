control_lib = static_library('control', 'json.c', dependencies: [common_dep, json_c])
control_dep = declare_dependency(link_with: control_lib, dependencies: [common_dep, json_c])
