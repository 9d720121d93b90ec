# The mocks take the place of io/ and the engine, so neither is linked.
nbd_rig_lib = static_library('nbd_rig', 'mock_array.c', 'mock_loop.c', 'rig.c', dependencies: [common_dep, gnutls])
nbd_rig_dep = declare_dependency(link_whole: nbd_rig_lib, link_with: nbd_lib, dependencies: [common_dep, gnutls])

test('nbd', executable('test_nbd', 'test_address.c', 'test_server.c', dependencies: [nbd_rig_dep, criterion]),
  suite: 'unit', timeout: 300)
