array_dep = declare_dependency(dependencies: [codec_dep, io_dep])
