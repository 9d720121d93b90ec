"""`iostat`. Injected delays give latencies a floor, which a loaded machine can only raise."""

import json
import subprocess
from subprocess import PIPE

import nbd
import pytest

from harness import KIB, MIB, SMALL, Model, binary, wait_for


@pytest.fixture
def array(make_array):
    return make_array(**SMALL).create().serve()


def amount(report, rates, field):
    return round(rates[f"{field}_per_second"] * report["interval"])


@pytest.mark.smoke
def test_without_an_interval_the_rates_add_up_to_the_counters(array):
    model = Model(array)
    model.write(0, MIB)
    model.zero(0, 4 * KIB)
    model.flush()
    model.check(0, 64 * KIB)
    report = array.json("iostat")
    assert [amount(report, report["export"], field) for field in
            ("reads", "read_bytes", "writes", "write_bytes", "flushes")] == [1, 64 * KIB, 2, MIB, 1]
    assert report["export"]["pending"] == 0 and report["export"]["flush_latency"] > 0
    for rates, disk in zip(report["disks"], array.status()["disks"], strict=True):
        assert (rates["index"], rates["path"], rates["state"]) == (disk["index"], disk["path"], "online")
        assert MIB // 2 <= amount(report, rates, "write_bytes") <= disk["write_bytes"]


def test_each_period_shows_only_its_own_traffic_until_the_daemon_stops(array, cleanup):
    model = Model(array)
    model.write(0, MIB, fua=True)
    array.inject(2, "delay", delay="50ms")
    command = [binary(), "iostat", array.config, "--interval", "20ms", "--json"]
    process = cleanup.enter_context(subprocess.Popen(command, stdout=PIPE, stderr=PIPE, text=True))
    cleanup.callback(process.kill)
    reports = map(json.loads, process.stdout)
    idle = next(reports)["export"]
    assert (idle["write_bytes_per_second"], idle["write_latency"], idle["queue_depth"]) == (0, None, 0)

    model.write(2 * MIB, 256 * KIB)
    model.flush()
    seen = [next(reports)]
    while seen[-1]["export"]["flush_latency"] is None:
        seen.append(next(reports))
    assert sum(amount(report, report["export"], "write_bytes") for report in seen) == 256 * KIB
    assert seen[-1]["export"]["flush_latency"] >= 0.05
    assert seen[-1]["export"]["queue_depth"] * seen[-1]["interval"] >= 0.05
    latencies = [report["disks"][2]["write_latency"] for report in seen]
    assert min(latency for latency in latencies if latency is not None) >= 0.05

    array.stop()
    process.communicate()
    assert process.returncode == 3


def test_a_hung_disk_shows_in_the_queues(array):
    client = array.connect()
    array.inject(2, "hang")
    client.aio_pwrite(nbd.Buffer.from_bytearray(bytearray(b"x" * 4096)), 0, flags=nbd.CMD_FLAG_FUA)
    wait_for(lambda: array.json("iostat")["disks"][2]["pending"], "the write to reach the disk")
    assert array.json("iostat")["export"]["pending"] == 1
    array.inject(2, "clear")
    wait_for(lambda: not array.json("iostat")["export"]["pending"], "the write to be answered")


def test_the_table_has_a_row_for_each_disk_and_fits_80_columns(array):
    Model(array, 4 * MIB).fill()
    array.fail(1)
    lines = array.run("iostat").stdout.splitlines()
    assert "since it started" in lines[0] and max(map(len, lines)) <= 80
    rows = {line.split()[0]: line.split()[1:] for line in lines[3:]}
    assert list(rows) == ["export", "0", "1", "2"] and rows["1"] == ["failed"]
    assert len(rows["export"]) == 10 and float(rows["export"][4]) > 0
    assert {len(line) for line in lines[1:]} == {76}
    assert array.run("iostat", "--interval", "10ms", "--count", 3).stdout.count("over the last") == 3
