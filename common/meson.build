common_lib = static_library('common', 'bytes.c', 'error.c', 'log.c', 'log_queue.c', 'path_list.c', 'suggest.c',
  'text.c', 'thread.c', 'util.c', include_directories: root)
common_dep = declare_dependency(link_with: common_lib, include_directories: root, dependencies: [threads, libm])
