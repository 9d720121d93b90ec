"""What a fail-over rests on: write_through, and the resource agent. tests/failover/run has a real cluster."""

import os
import shutil
import signal

import pytest

from harness import KIB, MIB, REPO, SMALL, run, wait_for
from harness.process import binary
from harness.volatile import VolatileServer

SUCCESS, ERROR, UNIMPLEMENTED, NOT_INSTALLED, NOT_CONFIGURED, NOT_RUNNING = 0, 1, 3, 5, 6, 7


def test_a_write_through_outlives_the_stage_and_the_members_caches(make_array, folder, cleanup):
    servers = [VolatileServer(folder / f"member{index}.sock", fua=False) for index in range(3)]
    for server in servers:
        cleanup.callback(server.stop)
    array = make_array(**{**SMALL, "disks": [server.uri for server in servers]}, disk_timeout="2s",
                       export={"write_through": True}).create().serve()
    client = array.connect()
    client.pwrite(b"a" * MIB, 0)
    client.pwrite(b"b" * 100, 5)
    client.zero(8 * KIB, 8 * KIB)
    array.kill()
    shutil.rmtree(array.stage)
    for server in servers:
        server.cut_power()
        server.restore_power()
    expected = (b"a" * 5 + b"b" * 100).ljust(8 * KIB, b"a") + bytes(8 * KIB)
    assert array.serve().connect().pread(MIB, 0) == expected.ljust(MIB, b"a")


class Agent:
    def __init__(self, array):
        self.array = array
        # ocf-tester also runs it as nobody.
        array.folder.chmod(0o755)
        self.path = shutil.copy(REPO / "ocf/kirkman", array.folder)
        self.env = {"OCF_ROOT": "/usr/lib/ocf", "HA_RSCTMP": str(array.folder / "agent"),
                    "HA_LOGFILE": str(array.folder / "agent.log"), "OCF_RESOURCE_INSTANCE": "tank",
                    "OCF_RESKEY_binary": str(binary()), "OCF_RESKEY_config": str(array.config),
                    "OCF_RESKEY_logfile": str(array.folder / "daemon.log")}

    def __call__(self, action, expect=SUCCESS, **parameters):
        extra = {f"OCF_RESKEY_{name}": str(value) for name, value in parameters.items()}
        return run(self.path, action, expect=expect, env={**self.env, **extra}).stderr

    def pid(self):
        return self.array.status()["daemon"]["pid"]


@pytest.fixture
def agent(make_array, cleanup):
    made = Agent(make_array(**SMALL).create())
    cleanup.callback(made, "stop")
    return made


def test_the_agent_passes_ocf_tester(agent):
    result = run("/usr/sbin/ocf-tester", "-n", "tank", "-o", f"config={agent.array.config}", agent.path,
                 env=agent.env)
    assert "passed all tests" in result.stdout


def test_a_degraded_array_is_running_and_a_failed_one_is_not(agent):
    agent("start")
    agent.array.fail(0)
    assert agent.array.status()["state"] == "degraded"
    agent("monitor")
    agent("stop")
    agent("start")
    agent.array.inject(1, "write-error")
    writer = agent.array.connect()
    writer.aio_pwrite(bytearray(b"x" * MIB), 0)
    wait_for(lambda: writer.poll(50) < 0 or agent.array.status()["state"] == "failed", "the array to fail")
    assert "the array has failed" in agent("monitor", ERROR)


def test_a_dead_daemon_is_noticed_and_one_that_ignores_a_stop_is_killed(agent):
    agent("start")
    os.kill(agent.pid(), signal.SIGKILL)
    wait_for(lambda: run(agent.path, "monitor", expect=None, env=agent.env).returncode == NOT_RUNNING)
    stubborn = agent.array.folder / "stubborn"
    stubborn.write_text(f'#!/bin/sh\n[ "$1" = serve ] || exec {binary()} "$@"\n'
                        f'trap "" TERM\n{binary()} "$@"\nexec sleep 600\n')
    stubborn.chmod(0o755)
    agent("start", binary=stubborn)
    os.kill(agent.pid(), signal.SIGTERM)
    wait_for(lambda: not agent.array.control_socket.exists(), "the daemon to stop answering")
    agent("monitor", ERROR)
    agent("stop", CRM_meta_timeout=6000)
    agent("monitor", NOT_RUNNING)


def test_a_daemon_started_by_hand_is_found_and_stopped(agent):
    daemon = agent.array.serve().daemon
    assert "without write_through" in agent("monitor", ERROR)
    agent("start")
    assert daemon.wait() == 0
    assert agent.array.status()["export"]["write_through"]


def test_a_stale_process_number_is_left_alone(agent):
    agent("start")
    agent("stop")
    daemon = agent.array.serve().daemon
    (agent.array.folder / "agent/kirkman-tank.pid").write_text(f"{daemon.pid} 1\n")
    agent("stop", config=agent.array.folder / "other.toml")
    assert agent.array.status()["state"] == "healthy"
    daemon.stop()


def test_mistakes_get_their_reason_and_the_right_status(agent):
    missing = agent.array.folder / "missing.toml"
    assert "set config" in agent("validate-all", NOT_CONFIGURED, config="")
    assert "set config" in agent("start", NOT_CONFIGURED, config="etc/tank.toml")
    assert "missing.toml" in agent("start", NOT_INSTALLED, config=missing)
    assert "not installed" in agent("start", NOT_INSTALLED, binary=missing)
    assert "soon" in agent("start", ERROR, wait_for_disks="soon")
    for parameters in ({"config": missing}, {"binary": missing}):
        agent("monitor", NOT_RUNNING, **parameters)
        agent("stop", **parameters)
    agent("promote", UNIMPLEMENTED)
    for index in range(3):
        agent.array.disk(index).unlink()
    assert "d0.img" in agent("start", ERROR)
