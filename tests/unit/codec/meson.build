test('codec',
  executable('test_codec', core_support, 'test_codec.c', dependencies: [codec_dep, criterion]),
  suite: 'unit', timeout: 300)

test('kernels', executable('check_kernels', 'check_kernels.c', kernel_sources, include_directories: root),
  suite: 'unit', timeout: 300)

if host_machine.cpu_family() != 'aarch64'
  test('neon kernel', find_program('check-neon'), args: meson.project_source_root(), suite: 'unit', timeout: 300)
endif
