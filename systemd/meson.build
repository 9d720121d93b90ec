unit_dir = get_option('systemd_unit_dir')
unit_values = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'datadir': get_option('prefix') / get_option('datadir'),
  'sandbox': import('fs').read('sandbox.conf').strip(),
}

foreach service : ['kirkman@.service', 'kirkman-attach@.service', 'kirkman-scrub@.service',
    'kirkman-died@.service', 'kirkman-smart@.service']
  configure_file(input: service + '.in', output: service, configuration: unit_values, install_dir: unit_dir)
endforeach

install_data('kirkman@.socket', 'kirkman-smart.socket', 'kirkman-scrub@.timer', install_dir: unit_dir)
install_data('60-kirkman.rules', install_dir: get_option('udev_rules_dir'))
configure_file(input: '64-kirkman-members.rules.in', output: '64-kirkman-members.rules', configuration: unit_values,
  install_dir: get_option('udev_rules_dir'))
install_data('kirkman-generator', install_dir: import('fs').parent(unit_dir) / 'system-generators', install_mode: 'rwxr-xr-x')
install_data('mail-event', 'ask-smart', install_dir: get_option('datadir') / 'kirkman', install_mode: 'rwxr-xr-x')
