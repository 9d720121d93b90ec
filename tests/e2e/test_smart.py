"""Models, serials and SMART, with a stand-in for smartctl. tests/vm has the real one."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

from harness import MIB, REPO, SMALL, Model, run, wait_for
from harness.shelf import Shelf

PASSED = {"smart_status": {"passed": True}, "temperature": {"current": 34}}
FAILING = {"smart_status": {"passed": False}}
ASLEEP = {"smartctl": {"exit_status": 3}}


class Rig:
    """Three members and some hot spares on loop devices. Each one's reply is a shell script of its own."""

    def __init__(self, make_array, make_loop, folder, spares=0, smart=None, **keys):
        self.loops = [make_loop(size=16 * MIB) for _ in range(3 + spares)]
        self.folder = folder
        paths = [loop.path for loop in self.loops]
        self.array = make_array(**{**SMALL, "disks": paths[:3]}, spares=paths[3:] or None,
                                tables={"smart": {"interval": "50ms", **(smart or {})}}, **keys).create()
        self.shelf = Shelf(folder, self.loops)
        self.program = folder / "smartctl"
        self.program.write_text(f'#!/bin/sh\nfor device; do :; done\necho "$@" >>{folder}/calls\n'
                                f'. {folder}/"${{device##*/}}.reply"\n')
        self.program.chmod(0o755)
        for index, loop in enumerate(self.loops):
            self.shelf.describe(loop, ID_MODEL="Acme", ID_SERIAL_SHORT=f"S{index}")
            self.reply(index, PASSED)

    def script(self, index, text):
        (self.folder / "next").write_text(text)
        (self.folder / "next").rename(self.folder / f"{self.loops[index].path.name}.reply")

    def reply(self, index, reply):
        self.script(index, f"cat <<'END'\n{json.dumps(reply)}\nEND\n")

    def serve(self, **variables):
        return self.array.serve(wrapper=self.shelf.wrapper,
                                env={"PATH": f"{self.folder}:/usr/bin:/bin", **variables})

    def smart(self, index, **wanted):
        def matching():
            smart = self.array.status()["disks"][index]["smart"]
            return smart and smart.items() >= wanted.items() and smart
        return wait_for(matching, f"SMART of disk {index} to have {wanted}")

    def calls(self):
        return (self.folder / "calls").read_text().splitlines()

    def await_rounds(self, count=2):
        goal = len(self.calls()) + count * len(self.loops)
        wait_for(lambda: len(self.calls()) >= goal)


@pytest.fixture
def make_rig(make_array, make_loop, folder):
    return lambda **options: Rig(make_array, make_loop, folder, **options)


def events(array, kind):
    return [event for event in map(json.loads, array.run("events", "--no-follow").stdout.splitlines())
            if event["type"] == kind]


def warnings(array, kind):
    return [warning for warning in array.status()["warnings"] if warning["kind"] == kind]


def test_without_smartctl_disks_have_their_serials_and_nothing_complains(make_rig):
    rig = make_rig(spares=1)
    rig.program.unlink()
    array = rig.serve()
    wait_for(lambda: all(disk["serial"] for disk in array.status()["disks"] + array.status()["spares"]))
    array.fail(1)
    array.wait_for_state("healthy")
    wait_for(lambda: array.status()["disks"][1]["serial"] == "S3")
    array.fail(2)
    status = array.status()
    rotational = Path("/sys/class/block", rig.loops[0].path.name, "queue/rotational").read_text() == "1\n"
    assert [tuple(map(disk.get, ("model", "serial", "rotational", "smart"))) for disk in status["disks"]] == [
        ("Acme", serial, rotational, None) for serial in ("S0", "S3", "S2")]
    assert "Acme, serial S2) is out" in status["advice"]["happened"][0]
    assert "Acme, serial S0\n" in array.run("status", expect=1).stdout
    assert "smart" not in array.daemon.log.lower() and status["warnings"] == []


def test_a_disk_that_is_dead_at_the_start_is_known_by_its_own_serial(make_rig, folder):
    rig = make_rig()
    array = rig.serve(STATE_DIRECTORY=str(folder))
    rig.smart(1, state="passed")
    array.stop()
    run("dd", "if=/dev/zero", f"of={rig.loops[1].path}", "bs=1M", "count=16")
    rig.shelf.describe(rig.loops[1], ID_MODEL="Stranger", ID_SERIAL_SHORT="X")
    rig.serve(STATE_DIRECTORY=str(folder))
    wait_for(lambda: array.status()["disks"][1]["serial"])
    assert "Acme, serial S1) is out" in array.status()["advice"]["happened"][0]


def test_files_are_never_asked(make_rig, make_array):
    rig = make_rig()
    array = make_array(**SMALL, tables={"smart": {"interval": "50ms"}}).create()
    array.serve(env={"PATH": f"{rig.folder}:/usr/bin:/bin"})
    rig.serve()
    rig.smart(2, state="passed")
    rig.await_rounds()
    assert {call.split()[-1] for call in rig.calls()} == {str(loop.path) for loop in rig.loops}
    assert array.status()["disks"][0].items() >= {"model": None, "serial": None, "smart": None}.items()


def test_a_disk_that_predicts_failure_is_copied_to_a_sound_hot_spare_while_it_serves(make_rig):
    rig = make_rig(spares=2)
    rig.reply(3, FAILING)
    array = rig.serve()
    model = Model(array, size=4 * MIB)
    model.fill()
    rig.smart(1, state="passed", temperature=34)
    rig.reply(1, FAILING)
    array.daemon.wait_for_log("(Acme, serial S1) has been replaced, and can be pulled")
    array.wait_for_state("healthy")
    assert array.status()["disks"][1]["path"] == str(rig.loops[4].path)
    assert [event["disk"] for event in events(array, "disk-failing")] == [None, 1]
    assert [entry["type"] for entry in array.json("history")["history"]].count("disk-failing") == 2
    assert events(array, "member-failed") == events(array, "array-degraded") == []
    assert "hot spare" in warnings(array, "disk-failing")[0]["cause"]
    array.fail(0)
    model.verify()


def test_a_cancelled_copy_is_not_started_again(make_rig):
    rig = make_rig(spares=1, rebuild_limit="64k")
    array = rig.serve()
    Model(array, size=4 * MIB).fill()
    rig.reply(0, FAILING)
    array.wait_for_state("rebuilding")
    assert array.status()["tolerates"] == 1 and array.status()["disks"][0]["outgoing"]["serial"] == "S0"
    array.run("cancel")
    array.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: array.status()["spares"][0]["smart"])
    rig.await_rounds()
    assert array.status()["state"] == "healthy" and len(events(array, "spare-engaged")) == 1


def test_copying_can_be_left_to_the_operator(make_rig):
    rig = make_rig(spares=1, replace_failing=False)
    rig.reply(2, FAILING)
    array = rig.serve()
    rig.smart(2, state="failing")
    rig.await_rounds()
    warning, = warnings(array, "disk-failing")
    assert warning["command"] == f"kirkman replace {array.config} 2 /dev/disk/by-id/NEW"
    assert "ooF" in array.run("status").stdout and len(events(array, "disk-failing")) == 1
    assert events(array, "spare-engaged") == []


def test_a_disk_that_keeps_giving_errors_is_copied_too(make_array, folder):
    with (folder / "spare.img").open("wb") as spare:
        spare.truncate(16 * MIB)
    array = make_array(**SMALL, spares=["spare.img"], error_limit=5, tables={"smart": {"interval": "50ms"}})
    model = Model(array.create().serve(), size=MIB)
    model.fill()
    place = array.json("locate", 0)["data"]

    def strike():
        array.inject(place["disk"], "corrupt", offset=place["offset"], length=8192)
        model.verify()
        return events(array, "spare-engaged")

    wait_for(strike)
    array.daemon.wait_for_log("can be pulled")
    assert "keeps giving errors" in events(array, "disk-failing")[0]["message"]
    model.verify()


def test_clear_lifts_a_verdict_of_errors(make_array):
    array = make_array(**SMALL, error_limit=1, tables={"smart": {"interval": "50ms"}}).create().serve()
    model = Model(array, size=MIB)
    model.fill()
    place = array.json("locate", 0)["data"]

    def strike():
        array.inject(place["disk"], "corrupt", offset=place["offset"], length=4096)
        model.verify()
        return warnings(array, "disk-failing")

    wait_for(strike)
    array.scrub()
    array.run("clear")
    wait_for(lambda: not warnings(array, "disk-failing"))


def test_a_sleeping_disk_is_not_woken_and_keeps_its_verdict(make_rig):
    rig = make_rig()
    rig.serve()
    rig.smart(0, state="passed")
    rig.reply(0, ASLEEP)
    rig.smart(0, state="passed", asleep=True, error=None)
    assert all(" -n standby,3,5 " in call for call in rig.calls())


def test_error_recovery_control_that_is_off_is_one_warning(make_rig):
    rig = make_rig()
    for index in (0, 2):
        rig.reply(index, {**PASSED, "ata_sct_erc": {"read": {"enabled": False}}})
    array = rig.serve()
    for index in (0, 2):
        rig.smart(index, error_recovery="off")
    warning, = warnings(array, "error-recovery")
    assert "disks 0, 2" in warning["cause"] and len(events(array, "slow-recovery")) == 1
    assert warning["command"] == f"smartctl -l scterc,70,70 {rig.loops[0].path}"


def test_a_smartctl_that_hangs_or_prints_rubbish_harms_nothing(make_rig, folder):
    rig = make_rig(smart={"timeout": "1s"})
    rig.script(0, f"ls -l /proc/$$/fd/ >{folder}/descriptors; echo $$ >>{folder}/pids; exec sleep 1000")
    rig.script(1, "head -c 5000 /dev/urandom; echo noise >&2; kill -SEGV $$")
    rig.script(2, "exec yes [")
    array = rig.serve()
    Model(array, size=MIB).fill()
    wait_for(lambda: [disk["smart"] and disk["smart"]["error"] for disk in array.status()["disks"]] == [
        "smartctl did not answer in time", "smartctl printed no JSON",
        "smartctl printed more than 1048576 bytes"])
    assert array.status()["state"] == "healthy" and "noise" not in array.daemon.log
    held = (folder / "descriptors").read_text()
    assert "pipe:" in held and "/dev/loop" not in held and "socket:" not in held

    array.settings["smart"]["timeout"] = "1h"
    array.write_config()
    array.daemon.send_signal(signal.SIGHUP)
    array.daemon.wait_for_log("reloaded")
    started = len((folder / "pids").read_text().split())
    wait_for(lambda: len((folder / "pids").read_text().split()) > started)
    array.stop()

    def is_alive(pid):
        return "sleep" in run("cat", f"/proc/{pid}/cmdline", expect=None).stdout

    wait_for(lambda: not any(map(is_alive, (folder / "pids").read_text().split())), "smartctl to be killed")


def test_text_from_a_disk_stays_text(make_rig, folder):
    rig = make_rig()
    rig.shelf.describe(rig.loops[0], ID_MODEL_ENC=r"a\x22\x5c\x0aBcc:\x20x\x1b[2J\xff%s",
                       ID_SERIAL_SHORT="$(touch pwned)")
    exception = {"asc": 93, "ie_string": "%n\n\x1b[2J" + "é" * 200}
    rig.reply(0, {"smart_status": {"passed": False, "scsi": exception}})
    rig.array.settings["events"] = {"gather": "0s", "command": [
        "sh", "-c", f'printf %s "$KIRKMAN_ALERT$KIRKMAN_ALERT_TEXT" >>{folder}/alert']}
    rig.array.write_config()
    array = rig.serve()
    rig.smart(0, state="failing")
    assert array.status()["disks"][0]["model"] == 'a"\\\nBcc: x\x1b[2J\\xff%s'
    alert = wait_for(lambda: (folder / "alert").exists() and (folder / "alert").read_text())
    metrics = array.run("metrics").stdout
    run("promtool", "check", "metrics", input=metrics)
    for text in (array.run("status").stdout, metrics, alert):
        assert "\x1b" not in text and "\nBcc" not in text and "x0aBcc:" in text and "pwned)" in text
    assert "\x1b" not in array.daemon.log
    assert f'kirkman_disk_failing{{array="tank",disk="0",path="{rig.loops[0].path}"}} 1\n' in metrics
    wait_for(lambda: "kirkman_disk_temperature_celsius{" in array.run("metrics").stdout)


def test_the_privileged_service_asks_what_the_daemon_would_and_nothing_else(make_rig, folder, cleanup):
    rig = make_rig()
    rig.serve()
    rig.smart(0, state="passed")
    rig.array.stop()
    direct = rig.calls()[0]
    (folder / "calls").unlink()
    variables = {"PATH": f"{folder}:/usr/bin:/bin", "RUNTIME_DIRECTORY": str(folder)}
    helper, socket = REPO / "systemd/ask-smart", folder / "smart.sock"
    for line in ("sat /etc/passwd", "sat /dev/../etc", "sat /dev/null", f"-s {rig.loops[0].path}",
                 f"sat {rig.loops[0].path} --smart=off", ""):
        assert run(helper, input=line + "\n", env=variables, expect=None).returncode != 0
    assert not (folder / "calls").exists()

    server = cleanup.enter_context(subprocess.Popen(["socat", f"UNIX-LISTEN:{socket},fork", f"EXEC:{helper}"],
                                                    env=variables))
    cleanup.callback(server.kill)
    wait_for(socket.exists)
    rig.serve(KIRKMAN_SMART_SOCKET=str(socket))
    for index in range(3):
        rig.smart(index, state="passed")
    assert direct in rig.calls() and (folder / rig.loops[0].path.name).exists()
