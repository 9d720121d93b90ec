gnutls = dependency('gnutls', version: '>= 3.6.3')
nbd_sources = files(
  'address.c', 'command.c', 'connection.c', 'handshake.c', 'listener.c', 'payload.c', 'reply.c', 'room.c',
  'server.c', 'stream.c', 'tls.c', 'tls_worker.c', 'tunnel.c')
nbd_lib = static_library('nbd_server', nbd_sources, dependencies: [common_dep, codec_dep, gnutls])
nbd_dep = declare_dependency(link_with: nbd_lib, dependencies: [array_dep, gnutls])
