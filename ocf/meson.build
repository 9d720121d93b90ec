install_data('kirkman', install_dir: get_option('ocf_root') / 'resource.d/kirkman', install_mode: 'rwxr-xr-x')
