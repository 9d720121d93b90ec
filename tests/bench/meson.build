executable('bench-codec', 'codec.c', dependencies: [codec_dep, control_dep])
