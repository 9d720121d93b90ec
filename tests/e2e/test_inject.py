"""Each injected fault reaches the engine, and none reaches a client."""

import pytest

from harness import KIB, MIB, wait_for
from harness.failures import GRID, filled, locate, serve_small, status, wait_until_healthy


@pytest.fixture
def small(make_array):
    return serve_small(make_array, code=GRID, disks=8)


def first_disk(array):
    return status(array)["disks"][0]


def test_injection_is_refused_unless_the_config_allows_it(make_array):
    array = serve_small(make_array, code=GRID, disks=8, control={"fault_injection": None})
    model = filled(array, MIB)
    assert "fault_injection" in array.run("inject", 0, "corrupt", expect=1).stderr
    assert "error" in array.request({"command": "inject", "disk": 0, "fault": "corrupt"})
    model.verify()


@pytest.mark.parametrize("fault, counter", [("read-error", "read_errors"), ("corrupt", "checksum_errors")])
def test_a_bad_block_is_rewritten_by_the_read_that_finds_it(small, fault, counter):
    model = filled(small, MIB)
    small.inject(0, fault, offset=locate(small, 0)["data"]["offset"], length=8 * KIB)
    model.check()
    small.run("wait")
    wait_for(lambda: first_disk(small)["repaired"] == 2, "the repair")
    assert first_disk(small)[counter] > 0 and status(small)["state"] == "healthy"
    model.verify()


@pytest.mark.parametrize("fault", ["write-error", "flush-error"])
def test_a_member_that_cannot_write_is_out_until_it_can(small, fault):
    model = filled(small, MIB)
    small.inject(0, fault)
    model.fill()
    wait_for(lambda: first_disk(small)["state"] != "online", "the member to be out")
    assert first_disk(small)["write_errors"] + first_disk(small)["flush_errors"] > 0
    model.churn(30)
    small.inject(0, "clear")
    small.run("online", 0, "--wait")
    wait_until_healthy(small)
    model.verify()


@pytest.mark.parametrize("fault", ["lost-write", "torn-write"])
def test_writes_that_fail_silently_are_caught_by_checksums(small, fault):
    model = filled(small, MIB)
    small.inject(0, fault, offset=locate(small, 0)["data"]["offset"], length=4 * KIB, count=1)
    model.write(0, 4 * KIB)
    model.flush()
    small.restart()
    report = small.scrub()
    assert (report["repaired"], report["disks"][0]["repaired"]) == (1, 1)
    model.verify()


@pytest.mark.parametrize("fault, options", [("delay", {"delay": "50ms"}), ("throttle", {"rate": "1MiB"})])
def test_a_slow_member_shows_in_status_and_stays_in(small, fault, options):
    model = filled(small, MIB)
    small.inject(0, fault, **options)
    model.verify()
    assert first_disk(small)["latency"] > 0.002 and status(small)["state"] == "healthy"
    small.inject(0, "clear")


def test_the_seed_and_the_count_choose_the_damage(small):
    model = filled(small, 4 * MIB)
    start = locate(small, 0)["data"]["offset"]

    def damage(seed):
        small.inject(0, "corrupt", offset=start, length=MIB, probability=0.2, count=9, seed=seed)
        damaged = small.disk(0).read_bytes()[start:start + MIB]
        assert small.scrub()["repaired"] == 9
        return damaged

    assert damage(1) == damage(1) != damage(2)
    model.verify()


def test_random_faults_on_two_members_never_reach_a_client(small):
    model = filled(small, 4 * MIB)
    for seed, fault in enumerate(["read-error", "write-error", "lost-write", "torn-write"]):
        small.inject(seed % 2 * 5, fault, probability=0.05, seed=seed)
    model.churn(300)
    model.check()
    for disk in (0, 5):
        small.inject(disk, "clear")
        small.run("online", disk, "--wait")
    small.restart()
    wait_until_healthy(small)
    assert small.scrub()["lost"] == 0
    model.verify()
