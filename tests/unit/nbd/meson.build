# The mocks take the place of io/ and the engine, so neither is linked.
nbd_rig_sources = files('mock_array.c', 'mock_loop.c', 'mock_socket.c', 'rig.c')
nbd_rig_needs = declare_dependency(dependencies: [common_dep, codec_dep, gnutls],
  link_args: '-Wl,--wrap=close,--wrap=ioctl,--wrap=recv,--wrap=send,--wrap=shutdown')
nbd_rig_dep = declare_dependency(sources: nbd_rig_sources, link_with: nbd_lib, dependencies: nbd_rig_needs)

test('nbd', executable('test_nbd', 'test_address.c', 'test_server.c', dependencies: [nbd_rig_dep, criterion]),
  suite: 'unit', timeout: 300)
