"""Members on NBD servers, and two daemons that both want them."""

import signal

import nbd
import pytest

from harness import KIB, MIB, Model, run, wait_for
from harness.failures import SINGLE_THREADED, serve_small, status, wait_until_healthy
from harness.ledger import Ledger
from harness.volatile import VolatileServer

STRICT = {
    "options": ["--filter=blocksize-policy"],
    "parameters": ["blocksize-minimum=4096", "blocksize-preferred=4096", "blocksize-maximum=64K",
                   "blocksize-error-policy=error"],
}


def test_members_on_every_kind_of_server_and_their_reconnection(make_array, make_server, folder, cleanup):
    keys = folder / "keys.psk"
    keys.write_text(f"tank:{'5a' * 32}\n")
    secure = make_server(size=16 * MIB, options=["--tls=require", f"--tls-psk={keys}"])
    secure.uri = f"nbds+unix://tank@/?socket={secure.socket}&tls-psk-file={keys}"
    qemu = make_server(size=16 * MIB, program="qemu-nbd", options=["--discard=unmap"])
    awkward = VolatileServer(folder / "awkward.sock")
    cleanup.callback(awkward.stop)
    servers = [secure, qemu, awkward, *(make_server(size=16 * MIB, **STRICT) for _ in range(5))]
    array = serve_small(make_array, servers)
    model = Model(array, 8 * MIB)
    model.fill()
    for server in (secure, qemu, servers[7]):
        server.stop()
        wait_for(lambda: status(array)["state"] == "degraded", "the loss to be noticed")
        model.churn(60)
        server.start()
        wait_until_healthy(array)
    array.restart()
    model.verify()
    assert awkward.unaligned_requests == 0


def test_create_refuses_a_remote_filesystem(make_array, make_server):
    servers = [make_server(size=16 * MIB) for _ in range(3)]
    run("mkfs.ext4", "-q", servers[2].path)
    array = make_array(code="parity:n=2", disks=[server.uri for server in servers])
    assert "ext4" in array.run("create", expect=1).stderr
    assert servers[0].path.stat().st_blocks == 0


@pytest.fixture
def rivals(make_array, make_server):
    """Two configs, as on two hosts, for the same members."""
    uris = [make_server(size=16 * MIB, **SINGLE_THREADED).uri for _ in range(3)]
    arrays = [make_array(code="parity:n=2", disks=uris, disk_timeout="2s", cache={"size": "8MiB"})
              for _ in range(2)]
    arrays[0].create()
    return arrays


@pytest.mark.parametrize("batch", range(5))
def test_of_two_daemons_started_together_at_most_one_serves(rivals, batch):
    ledger = Ledger(rivals[0].serve(), MIB)
    rivals[0].stop()
    served = 0
    for _ in range(10):
        daemons = [array.spawn() for array in rivals]
        winners = [daemon for daemon in daemons if daemon.started()]
        assert len(winners) <= 1
        for winner in winners:
            loser = daemons[winner is daemons[0]]
            assert f"pid {winner.pid}" in loser.log
            winner.stop()
            served += 1
    assert served > 0
    rivals[0].serve()
    ledger.verify()


def test_a_daemon_that_wakes_after_a_takeover_writes_nothing(rivals):
    first, second = rivals
    sleeper = Model(first.serve(), MIB)
    sleeper.fill()
    assert not second.spawn().started() and f"pid {first.daemon.pid}" in second.daemon.log
    first.daemon.send_signal(signal.SIGSTOP)
    late = sleeper.client.aio_pwrite(b"late" * KIB, 0)

    model = Model(second.serve(), MIB, seed=2)
    model.data[:] = sleeper.data
    model.check()
    model.fill()
    first.daemon.send_signal(signal.SIGCONT)
    with pytest.raises(nbd.Error):
        while not sleeper.client.aio_command_completed(late):
            sleeper.client.poll(-1)
        sleeper.flush()
    first.daemon.wait_for_log("has taken the array over")
    first.daemon.send_signal(signal.SIGTERM)
    first.daemon.wait()
    second.restart()
    model.verify()


@pytest.mark.smoke
def test_force_does_not_displace_a_live_owner(rivals):
    first, second = rivals
    model = Model(first.serve(), MIB)
    model.fill()
    assert not second.spawn("--force").started() and f"pid {first.daemon.pid}" in second.daemon.log
    model.fill()
    model.verify()


def test_a_member_too_slow_to_hold_a_lease_is_left_out(rivals):
    array = rivals[0].serve()
    model = Model(array, MIB)
    array.inject(0, "delay", delay="1200ms")
    wait_for(lambda: status(array)["disks"][0]["state"] == "failed", "the slow member to be left out")
    model.fill()
    model.check()


def test_a_start_that_overlaps_a_stop_goes_by_the_last_label(rivals):
    first, second = rivals
    first.settings["array"]["disk_timeout"] = "60s"  # so that no renewal shows it to be alive
    first.write_config()
    model = Model(first.serve(), MIB)
    second.spawn().wait_for_log("watching whether it still does")
    model.fill()
    first.stop()
    assert second.daemon.started(), second.daemon.log
    model.array = second
    model.verify()
