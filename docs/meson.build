subdir('man')

# The pages link to the sources of the man pages, so those come too.
install_subdir(meson.current_source_dir(), strip_directory: true, exclude_files: ['meson.build', 'man/meson.build'],
  install_dir: get_option('datadir') / 'doc/kirkman')
