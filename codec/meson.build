kernel_sources = files('kernels.c')
xxh_dispatch = cc.has_function('XXH3_64bits_withSeed_dispatch', dependencies: xxhash)
codec_lib = static_library('codec', 'codec.c', 'gf256.c', 'modular.c', kernel_sources,
  c_args: xxh_dispatch ? ['-DHAVE_XXH_DISPATCH'] : [],
  dependencies: [layout_dep, xxhash])
codec_dep = declare_dependency(link_with: codec_lib, dependencies: [layout_dep, xxhash])
