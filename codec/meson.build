xor_sources = files('xor.c')
xxh_dispatch = cc.has_function('XXH3_64bits_withSeed_dispatch', dependencies: xxhash)
codec_lib = static_library('codec', 'codec.c', 'gf256.c', 'gf3.c', xor_sources,
  c_args: xxh_dispatch ? ['-DHAVE_XXH_DISPATCH'] : [],
  dependencies: [layout_dep, xxhash])
codec_dep = declare_dependency(link_with: codec_lib, dependencies: [layout_dep, xxhash])
