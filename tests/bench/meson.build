executable('bench-codec', 'codec.c', dependencies: [codec_dep, control_dep])
executable('bench-load', 'load.c', dependencies: array_dep)
