"""`pause`, `resume` and `cancel`. A throttle or a limit keeps each task from ending before it is steered."""

import json
import subprocess
from subprocess import PIPE

import pytest

from harness import KIB, MIB, SMALL, Model, binary, overwrite, wait_for

CHUNK = 4 * KIB


def task(array, name):
    return array.status()["tasks"][name]


def traffic(array):
    return [(disk["read_bytes"], disk["write_bytes"]) for disk in array.status()["disks"]]


def event_types(array):
    return [json.loads(line)["type"] for line in array.run("events", "--no-follow").stdout.splitlines()]


def start_slowly(array, name):
    array.inject(0, "throttle", rate="1MiB")
    array.run(name)
    wait_for(lambda: task(array, name)["done"], f"the {name} to get somewhere")


def assert_held(array, name, done):
    """`wait` returns only when no step is under way or due."""
    before = traffic(array)
    assert f"the {name} is paused" in array.run("wait", expect=1).stderr
    held = task(array, name)
    assert (held["active"], held["paused"], held["paused_by_operator"]) == (True, True, True)
    assert (held["done"], held["rate"]) == (done, 0) and 0 < done < held["total"]
    assert "paused until `kirkman resume`" in array.run("status", expect=None).stdout
    assert traffic(array) == before


@pytest.fixture
def model(make_array):
    model = Model(make_array(**SMALL, chunk_size=CHUNK).create().serve())
    model.fill()
    return model


@pytest.fixture
def rebuilding(make_array):
    """Disk 1 is out, and is being replaced."""
    array = make_array(**SMALL, rebuild_limit="512KiB")
    model = Model(array.create().serve())
    model.fill()
    array.fail(1)
    array.run("replace", 1, array.folder / "new.img")
    wait_for(lambda: task(array, "rebuild")["done"], "the rebuild to get somewhere")
    array.settings["array"]["rebuild_limit"] = None
    array.write_config()
    return model


@pytest.fixture
def balancing(make_array):
    """All reads have gone to disk 0, and the balance that spreads them is under way."""
    array = make_array("parity:n=4", 5, placement="fixed", file_size="16MiB", chunk_size=CHUNK)
    model = Model(array.create().serve())
    model.fill()
    array.restart()
    for offset in range(0, model.size, 4 * CHUNK):
        model.check(offset, CHUNK)
    start_slowly(array, "balance")
    return model


@pytest.mark.smoke
def test_a_paused_scrub_outlasts_a_crash_and_goes_on_from_where_it_was(model):
    array = model.array
    start_slowly(array, "scrub")
    done = array.json("pause")["tasks"]["scrub"]["done"]
    assert_held(array, "scrub", done)
    array.kill()
    array.serve()
    assert_held(array, "scrub", done)

    status = array.json("resume", "scrub", "--wait")
    assert status["scrub"]["finished"] and not status["tasks"]["scrub"]["active"]
    assert status["disks"][0]["block_read_bytes"] <= (status["size"] - done) // 2 + 64 * KIB
    assert {"scrub-resumed", "scrub-finished"} <= set(event_types(array))


def test_damage_is_repaired_while_the_scrub_is_paused_and_scrub_resumes_it(model):
    array = model.array
    start_slowly(array, "scrub")
    done = array.json("pause", "scrub")["tasks"]["scrub"]["done"]
    array.restart()
    place = array.json("locate", model.size // 2)["data"]
    array.stop()
    overwrite(array.disk(place["disk"]), place["table_offset"], 4 * KIB)
    array.serve()
    model.check(model.size // 2, CHUNK)
    array.run("wait", expect=1)
    decoded = array.status()["counters"]["reconstructed_blocks"]
    model.check()
    assert array.status()["counters"]["reconstructed_blocks"] == decoded > 400
    assert task(array, "scrub")["done"] == done
    assert array.scrub()["finished"]


def test_a_cancelled_scrub_does_not_pass_for_a_finished_one(model, cleanup):
    array = model.array
    finished = array.scrub()["finished"]
    start_slowly(array, "scrub")
    array.run("pause")
    follower = cleanup.enter_context(subprocess.Popen([binary(), "scrub", array.config, "--wait"],
                                                      stdout=PIPE, stderr=PIPE, text=True))
    wait_for(lambda: not task(array, "scrub")["paused"], "the follower to have resumed it")
    assert "Cancelled the scrub" in array.run("cancel").stdout
    output, errors = follower.communicate()
    assert (follower.returncode, output) == (1, "") and "it was cancelled" in errors

    array.kill()
    status = array.serve().status()
    assert not status["busy"] and status["tasks"]["scrub"]["cancelled"]
    assert status["scrub"]["finished"] == finished
    text = array.run("status").stdout
    assert "stopped: it was cancelled" in text and "blocks repaired" not in text
    array.run("scrub", "--wait", "--strict")
    assert not task(array, "scrub")["cancelled"]


def test_a_paused_rebuild_outlasts_a_restart_and_misses_no_write(rebuilding):
    array = rebuilding.array
    done = array.json("pause", "rebuild")["tasks"]["rebuild"]["done"]
    array.restart()
    assert_held(array, "rebuild", done)
    assert f"kirkman resume {array.config} rebuild" in [
        step["command"] for step in array.status()["advice"]["steps"]]
    assert 'kirkman_task_paused{array="tank",task="rebuild"} 1' in array.run("metrics").stdout
    rebuilding.churn(100)
    assert array.json("resume", "--wait")["state"] == "healthy"
    array.fail(0)
    rebuilding.check()


def test_a_pause_ends_with_its_rebuild_and_does_not_hold_the_next(rebuilding):
    array = rebuilding.array
    array.run("pause")
    array.run("cancel", "--yes")
    array.kill()
    array.serve()
    assert array.json("replace", 1, array.folder / "other.img", "--wait")["state"] == "healthy"


def test_a_member_that_is_catching_up_can_be_paused_but_not_cancelled(make_array):
    array = make_array(**SMALL, rebuild_limit="64KiB").create().serve()
    array.fail(1)
    Model(array, 4 * MIB).fill()
    array.run("online", 1)
    refusal = array.run("cancel", expect=1).stderr
    assert "would stay degraded" in refusal and "kirkman pause" in refusal
    array.run("scrub")
    array.run("pause", "rebuild")
    assert "the rebuild is paused" in array.run("online", 1, "--wait", expect=1).stderr


def test_a_paused_balance_outlasts_a_crash(balancing):
    array = balancing.array
    done = array.json("pause")["tasks"]["balance"]["done"]
    array.kill()
    array.serve()
    assert_held(array, "balance", done)
    balancing.churn(100)
    assert array.json("balance", "--wait")["moved_bytes"]
    balancing.verify()


def test_a_cancelled_balance_keeps_what_it_moved_and_moves_no_more(balancing):
    array = balancing.array
    array.run("scrub")
    array.run("pause")
    assert "a scrub and a balance are under way" in array.run("cancel", expect=1).stderr
    done = task(array, "balance")["done"]
    offsets = range(0, balancing.size, 4 * CHUNK * 37)
    before = [array.request({"command": "locate", "offset": at})["data"]["disk"] for at in offsets]
    stopped = array.json("cancel", "balance", "--wait")["tasks"]
    assert stopped["balance"]["cancelled"] and not stopped["balance"]["active"]
    assert stopped["scrub"]["paused_by_operator"]

    array.kill()
    array.serve()
    after = [array.request({"command": "locate", "offset": at})["data"]["disk"] for at in offsets]
    changed = [at for at, was, now in zip(offsets, before, after) if was != now]
    assert all(done <= at < done + balancing.size // 512 for at in changed)
    assert not task(array, "balance")["active"]
    balancing.verify()


def test_steering_what_is_not_under_way_says_what_is(model):
    array = model.array
    for command in ("pause", "resume", "cancel"):
        assert "no task is under way" in array.run(command, expect=1).stderr
        assert "TASK is rebuild, scrub" in array.run(command, "srub", expect=64).stderr
        reply = array.request({"command": command, "task": "srub"})
        assert "must be rebuild, scrub" in reply["error"]["cause"]
    start_slowly(array, "scrub")
    for command in ("pause", "resume", "cancel"):
        assert "no balance is under way, but a scrub is" in array.run(command, "balance", expect=1).stderr
    for command in ("resume", "pause", "pause"):
        array.run(command)
    assert [kind for kind in event_types(array) if "scrub" in kind] == ["scrub-started", "scrub-paused"]
    array.restart("--read-only")
    assert "read-only" in array.run("resume", expect=1).stderr
