control_lib = static_library('control', 'advice.c',
  'commands.c', 'json.c', 'report.c', 'report_zones.c', 'request.c', 'server.c', 'socket.c', 'warnings.c',
  dependencies: [array_dep, json_c])
control_dep = declare_dependency(link_with: control_lib, dependencies: [array_dep, json_c])
