scdoc = find_program('scdoc', native: true)
foreach page : ['kirkman.8', 'kirkman.toml.5']
  custom_target(page, input: page + '.scd', output: page, command: scdoc, feed: true, capture: true,
    install: true, install_dir: get_option('mandir') / 'man' + page.split('.')[-1])
endforeach
