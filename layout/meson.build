layout_sources = []
subdir('core')
subdir('erc')
subdir('families')
subdir('placement')
subdir('planner')
layout_lib = static_library('layout', layout_sources, dependencies: [common_dep, isal])
layout_dep = declare_dependency(link_with: layout_lib, dependencies: [common_dep, isal])
