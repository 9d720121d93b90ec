# Each target is an ordinary test that replays its corpus. Under clang it is a fuzzer too; see ./run.
exercise_dep = declare_dependency(
  link_with: static_library('exercise', 'exercise.c', dependencies: layout_dep), dependencies: layout_dep)

fuzz_targets = {
  'code_file': layout_dep,
  'control': control_dep,
  'label': [array_dep, exercise_dep],
  'layout': exercise_dep,
  'nbd': nbd_rig_dep,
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
