project('kirkman', 'c', 'cpp',
  version: '1.0.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'cpp_std=c++17', 'buildtype=debugoptimized', 'warning_level=2'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DKIRKMAN_VERSION="@0@"'.format(meson.project_version()),
  language: ['c', 'cpp'])
add_project_arguments(cc.get_supported_arguments(
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2', '-Wundef', '-Wvla',
  '-Wwrite-strings', '-Wpointer-arith', '-Wimplicit-fallthrough'), language: 'c')

root = include_directories('.')
threads = dependency('threads')
libm = cc.find_library('m')
xxhash = dependency('libxxhash')
isal = dependency('libisal')
json_c = dependency('json-c')

subdir('common')
subdir('layout')
subdir('codec')
subdir('io')
subdir('daemon')
subdir('conf')
subdir('docs')
subdir('systemd')
subdir('ocf')
if get_option('tests').allowed()
  subdir('tests')
endif
