sim = executable('kirkman-sim',
  'audit.c', 'client.c', 'clock.c', 'copies.c', 'damage.c', 'disks.c', 'faults.c', 'loss.c', 'main.c', 'medium.c', 'model.c',
  'operator.c', 'process.c', 'report.c', 'risk.c', 'setup.c', 'slips.c', 'sparse.c', 'story.c', 'workload.c',
  'flushes.c', 'labels.c', 'late.c', 'owners.c', 'reshapes.c', 'rivals.c', 'scene.c', 'records.c',
  'steering.c', 'upgrades.c',
  dependencies: array_dep)

test('sim-cycles', sim, args: ['--cycles', '2000'], suite: 'sim', timeout: 900, priority: 1)
test('sim-past-failures', sim, args: ['--seeds', files('seeds.txt')], suite: 'sim', timeout: 900)
test('sim-determinism', sim, args: ['--seed', '1000000', '--cycles', '100', '--twice'], suite: 'sim', timeout: 900)

test('sim-breakages-apply', find_program('breakages'), args: '--check', suite: 'sim', timeout: 300)
