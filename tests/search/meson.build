# The searches whose results stand in the sources or the docs. None is a test, and none is installed.
foreach name : ['globals', 'labellings', 'packings']
  executable('search-' + name, name + '.c', dependencies: [layout_dep, libm])
endforeach
