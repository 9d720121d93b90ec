install_data('alerts.yml', 'declustered.toml', 'files.toml', 'grafana.json', 'network.toml', 'tank.toml',
  install_dir: get_option('datadir') / 'doc/kirkman/examples')
install_data('kirkman.bash', rename: 'kirkman',
  install_dir: get_option('datadir') / 'bash-completion/completions')
