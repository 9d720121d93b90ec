# Each target is an ordinary test that replays its corpus. Under clang it is a fuzzer too; see ./run.
exercise_dep = declare_dependency(
  link_with: static_library('exercise', 'exercise.c', dependencies: layout_dep), dependencies: layout_dep)

# The server again, with small limits. Tracing the mocks would only slow the fuzzer down.
shrink = '-DNBD_SHRINK=128'
small_nbd_dep = declare_dependency(
  link_whole: static_library('small_rig', nbd_rig_sources, dependencies: nbd_rig_needs,
    c_args: [shrink, cc.get_id() == 'clang' ? '-fno-sanitize=fuzzer-no-link' : []]),
  link_with: static_library('small_nbd', nbd_sources, c_args: shrink, dependencies: nbd_rig_needs),
  compile_args: shrink, dependencies: nbd_rig_needs)

fuzz_targets = {
  'code_file': layout_dep,
  'control': control_dep,
  'label': [array_dep, exercise_dep],
  'layout': exercise_dep,
  'nbd': small_nbd_dep,
  'record': array_dep,
  'spec': exercise_dep,
}

foreach name, needs : fuzz_targets
  source = 'fuzz_@0@.c'.format(name)
  test('replay_' + name, executable('replay_' + name, source, 'replay.c', dependencies: needs),
    args: files('corpus' / name + '.txt'), suite: 'fuzz', timeout: 300)
  if cc.get_id() == 'clang'
    executable('fuzz_' + name, source, dependencies: needs, link_args: '-fsanitize=fuzzer', build_by_default: false)
  endif
endforeach
