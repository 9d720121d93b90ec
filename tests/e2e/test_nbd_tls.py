"""The export under TLS, with libnbd and qemu as clients."""

import os
import random
import shutil
import ssl
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import nbd
import pytest

from harness import MIB, free_port, run, wait_for
from harness.keys import issue
from harness.wire import (Answer, Command, Option, Wire, context_payload, go_payload, option_bytes,
                          request_bytes)

PAYLOAD = random.Random(3).randbytes(3 * MIB + 512)


@pytest.fixture(scope="module")
def keys():
    """Folders of certificates, which all trust `authority`, and files of pre-shared keys."""
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        for authority in ("authority", "rival"):
            issue(root / authority, "ca", "ca\ncert_signing_key\ncrl_signing_key")
        issue(root / "server", "server", "tls_www_server\nsigning_key\nip_address = 127.0.0.1",
              root / "authority")
        issue(root / "misused", "client", "tls_www_server\nsigning_key", root / "authority")
        for client, authority in (("client", "authority"), ("revoked", "authority"), ("stranger", "rival")):
            issue(root / client, "client", "tls_www_client\nsigning_key", root / authority)
        (root / "anonymous").mkdir()
        for holder in ("server", "client", "misused", "revoked", "stranger", "anonymous"):
            shutil.copy(root / "authority/ca-cert.pem", root / holder)
        (root / "crl.template").write_text("crl_next_update = 30\ncrl_number = 1\n")
        run("certtool", "--generate-crl", "--load-ca-certificate", root / "authority/ca-cert.pem",
            "--load-ca-privkey", root / "authority/ca-key.pem", "--template", root / "crl.template",
            "--load-certificate", root / "revoked/client-cert.pem", "--outfile", root / "server/ca-crl.pem")
        for file, user in (("keys.psk", "alice"), ("wrong.psk", "alice"), ("unknown.psk", "bob")):
            run("psktool", "--username", user, "--pskfile", root / file)
        yield root


@pytest.fixture
def make_secure(make_array):
    def make(**export):
        port = free_port()
        listen = [f"127.0.0.1:{port}", "unix:nbd.sock"]
        array = make_array("parity:n=2", 3, export={"listen": listen, **export})
        array.port = port
        return array

    return make


def connect(array, certificates=None, psk=None, user="alice"):
    client = nbd.NBD()
    client.set_tls(nbd.TLS_REQUIRE)
    if psk:
        client.set_tls_psk_file(str(psk))
        client.set_tls_username(user)
    else:
        client.set_tls_certificates(str(certificates))
    client.connect_tcp("127.0.0.1", str(array.port))
    assert client.get_tls_negotiated()
    return client


def round_trip(client):
    client.pwrite(PAYLOAD, 512)
    client.pwrite(PAYLOAD[:100], 512)
    assert client.pread(len(PAYLOAD), 512) == PAYLOAD
    client.shutdown()


def qemu_round_trip(array, credentials):
    image = f"driver=nbd,server.type=inet,server.host=127.0.0.1,server.port={array.port},tls-creds=tls"
    output = run("qemu-io", "--object", f"{credentials},id=tls,endpoint=client", "--image-opts", image,
                 "-c", "write -P 0x5a 8M 3M", "-c", "read -P 0x5a 8M 3M").stdout
    assert "read 3145728/3145728" in output and "failed" not in output
    assert array.connect().pread(3 * MIB, 8 * MIB) == b"\x5a" * 3 * MIB


def test_only_clients_with_a_good_certificate_get_in(make_secure, keys):
    array = make_secure(tls_certificates=keys / "server", tls_verify_peer=True).create().serve()
    for holder in ("anonymous", "stranger", "revoked", "misused"):
        with pytest.raises(nbd.Error):
            connect(array, keys / holder)
    array.daemon.wait_for_log("TLS failed")
    round_trip(connect(array, keys / "client"))
    qemu_round_trip(array, f"tls-creds-x509,dir={keys / 'client'}")


@pytest.mark.smoke
def test_only_clients_with_a_shared_key_get_in(make_secure, keys):
    array = make_secure(tls_psk_file=keys / "keys.psk").create().serve()
    for credentials in ({"psk": keys / "wrong.psk"}, {"psk": keys / "unknown.psk", "user": "bob"},
                        {"certificates": keys / "client"}):
        with pytest.raises(nbd.Error):
            connect(array, **credentials)
    round_trip(connect(array, psk=keys / "keys.psk"))
    qemu_round_trip(array, f"tls-creds-psk,dir={keys},username=alice")


@pytest.mark.parametrize("verify_peer", [True, False])
def test_a_shared_key_beside_certificates_never_admits_a_client_with_neither(make_secure, keys, verify_peer):
    array = make_secure(tls_certificates=keys / "server", tls_psk_file=keys / "keys.psk",
                        tls_verify_peer=verify_peer).create().serve()
    round_trip(connect(array, psk=keys / "keys.psk"))
    round_trip(connect(array, keys / "client"))
    for credentials in ({"certificates": keys / "anonymous"}, {"psk": keys / "wrong.psk"}):
        with pytest.raises(nbd.Error):
            connect(array, **credentials)


def test_shared_keys_can_be_changed_without_a_restart(make_secure, keys, folder):
    array = make_secure(tls_psk_file=shutil.copy(keys / "keys.psk", folder)).create().serve()
    shutil.copy(keys / "unknown.psk", folder / "keys.psk")
    round_trip(connect(array, psk=keys / "unknown.psk", user="bob"))
    with pytest.raises(nbd.Error):
        connect(array, psk=keys / "keys.psk")


def test_many_requests_in_flight_cross_tls_intact(make_secure, keys, folder):
    array = make_secure(tls_psk_file=keys / "keys.psk").create().serve()
    uri = f"nbds://alice@127.0.0.1:{array.port}/tank?tls-psk-file={keys / 'keys.psk'}"
    (folder / "source").write_bytes(PAYLOAD * 4)
    for request_size in (4096, 4 * MIB):
        run("nbdcopy", "--connections=4", f"--request-size={request_size}", folder / "source", uri)
        run("nbdcopy", "--connections=4", f"--request-size={request_size}", uri, folder / "copy")
        assert (folder / "copy").read_bytes().startswith(PAYLOAD * 4)
        array.connect().zero(16 * MIB, 0)


def test_nothing_is_told_or_done_before_tls_when_it_is_required(make_secure, keys):
    array = make_secure(tls_certificates=keys / "server").create().serve()
    wire = Wire(array.port).greet()
    for option in (Option.LIST, Option.INFO, Option.GO, Option.STRUCTURED_REPLY, Option.SET_META_CONTEXT, 99):
        assert wire.verdict(option, go_payload()) == Answer.TLS_REQD
    wire.send(option_bytes(Option.EXPORT_NAME))
    assert wire.closed()

    wire = Wire(array.port).greet()
    wire.send(option_bytes(Option.STARTTLS) + option_bytes(Option.GO, go_payload()))
    assert wire.answers(Option.STARTTLS) == [(Answer.ACK, b"")] and wire.closed()
    array.daemon.wait_for_log("plain text after asking for TLS")


def start_tls(wire, keys, version):
    assert wire.verdict(Option.STARTTLS) == Answer.ACK
    context = ssl.create_default_context(cafile=keys / "authority/ca-cert.pem")
    context.maximum_version = version
    wire.socket = context.wrap_socket(wire.socket, server_hostname="127.0.0.1")


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_starting_tls_forgets_what_was_agreed_in_the_clear(make_secure, keys, version):
    array = make_secure(tls_certificates=keys / "server", tls_required=False).create().serve()
    wire = Wire(array.port).greet()
    assert wire.verdict(Option.STRUCTURED_REPLY) == Answer.ACK
    assert wire.verdict(Option.SET_META_CONTEXT, context_payload(b"base:allocation")) == Answer.ACK
    start_tls(wire, keys, version)
    assert wire.verdict(Option.STARTTLS) == Answer.INVALID
    wire.go().send(request_bytes(Command.BLOCK_STATUS, 0, 512))
    assert wire.receive(8).hex() == "67446698" "00000016"  # a simple reply, EINVAL


def test_a_payload_that_stalls_under_tls_can_finish(make_array, keys):
    array = make_array("parity:n=2", 3, cache={"size": "8MiB"},
                       export={"tls_certificates": keys / "server"}).create().serve()
    stalled = [Wire(array.socket).greet() for _ in range(8)]
    for wire in stalled:
        start_tls(wire, keys, ssl.TLSVersion.TLSv1_3)
        wire.go().send(request_bytes(Command.WRITE, 8 * MIB, MIB) + PAYLOAD[:20_000])
    round_trip(array.connect())
    for wire in stalled:
        wire.send(PAYLOAD[20_000:MIB])
        assert wire.reply() == (0, b"")
        assert wire.read(8 * MIB, MIB) == PAYLOAD[:MIB]


def test_unusable_keys_are_named_before_anything_listens(make_secure, keys, folder):
    (folder / "bad.psk").write_text("alice:00ff\nbob:xyz\n")
    mismatched = shutil.copytree(keys / "server", folder / "mismatched")
    shutil.copy(keys / "client/client-key.pem", mismatched / "server-key.pem")
    unlisted = shutil.copytree(keys / "server", folder / "unlisted", ignore=lambda *_: ["ca-crl.pem"])
    (unlisted / "ca-crl.pem").symlink_to("nowhere")
    array = make_secure().create()
    listen = array.settings["export"]["listen"]
    for export, named in (({"tls_psk_file": folder / "bad.psk"}, "bad.psk, line 2"),
                          ({"tls_certificates": keys / "client"}, "server-cert.pem"),
                          ({"tls_certificates": mismatched}, "server-key.pem"),
                          ({"tls_certificates": unlisted, "tls_verify_peer": True}, "ca-crl.pem"),
                          ({"tls_required": True}, "TLS")):
        array.settings["export"] = {"listen": listen, **export}
        array.write_config()
        assert not array.spawn().started()
        assert named in array.daemon.log
        assert not array.socket.exists()


def test_a_file_of_keys_that_hangs_holds_up_only_new_tls_clients(make_secure, keys, folder, cleanup):
    path = Path(shutil.copy(keys / "keys.psk", folder))
    array = make_secure(tls_psk_file=path).create().serve()
    earlier = connect(array, psk=keys / "keys.psk")
    path.unlink()
    os.mkfifo(path)
    uri = f"nbds://alice@127.0.0.1:{array.port}/?tls-psk-file={keys / 'keys.psk'}"
    for _ in range(3):
        latecomer = subprocess.Popen(["nbdinfo", uri], stderr=subprocess.DEVNULL)
        cleanup.callback(latecomer.wait)
        cleanup.callback(latecomer.kill)

    def become_its_writer():
        with suppress(OSError):
            return os.open(path, os.O_WRONLY | os.O_NONBLOCK)

    cleanup.callback(os.close, wait_for(become_its_writer, "the daemon to open the file"))
    assert array.status()["state"] == "healthy"
    round_trip(earlier)
    round_trip(array.connect())
    array.stop()


def test_a_chain_of_certificates_longer_than_the_buffer_is_sent_whole(make_secure, keys, folder):
    names = "".join(f"dns_name = {'a' * 60}.{'b' * 60}.{'c' * 60}.{index}.invalid\n" for index in range(130))
    signer = keys / "authority"
    chain = []
    for index in range(3):
        issue(folder / f"ca{index}", "ca", f"ca\ncert_signing_key\n{names}", signer)
        signer = folder / f"ca{index}"
        chain.insert(0, (signer / "ca-cert.pem").read_text())
    issue(folder / "long", "server", "tls_www_server\nsigning_key\nip_address = 127.0.0.1", signer)
    with (folder / "long/server-cert.pem").open("a") as certificate:
        certificate.writelines(chain)
    round_trip(connect(make_secure(tls_certificates=folder / "long").create().serve(), keys / "anonymous"))
