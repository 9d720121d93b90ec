"""status, metrics, events and the event command."""

import json
import os
import pty
import re
import signal
import subprocess

import pytest

from harness import MIB, REPO, SMALL, Model, binary, kirkman, run, wait_for


@pytest.fixture
def start(cleanup):
    """Starts a command that runs until it is ended."""
    def make(*words, stdout=subprocess.PIPE, **options):
        process = subprocess.Popen([binary(), *words], stdout=stdout, text=True, **options)
        cleanup.enter_context(process)
        cleanup.callback(process.kill)
        return process

    return make


def metrics(array, expect=0):
    text = array.run("metrics", expect=expect).stdout
    run("promtool", "check", "metrics", input=text)
    return dict(line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#"))


def events(array):
    return [json.loads(line) for line in array.run("events", "--no-follow").stdout.splitlines()]


def write_script(path, body):
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.mark.smoke
def test_exit_status_text_json_and_metrics_agree(make_array):
    array = make_array(**SMALL).create().serve()

    def expect(status, state):
        assert array.run("status", expect=status).stdout.startswith(f"tank: {state}\n")
        assert json.loads(kirkman("status", "--json", array.config, expect=status).stdout)["state"] == state
        if status < 3:
            assert metrics(array)[f'kirkman_state{{array="tank",state="{state}"}}'] == "1"

    expect(0, "healthy")
    array.fail(0)
    expect(1, "degraded")
    array.disk(2).unlink()
    array.wait_for_state("failed")
    expect(2, "failed")
    array.kill()
    expect(3, "unreachable")
    assert metrics(array, expect=3) == {'kirkman_up{array="tank"}': "0"}
    array.config.write_text("nonsense")
    assert array.json("status", expect=3)["state"] == "unreachable"


def test_status_names_the_failure_that_would_be_fatal(array):
    checks = [place["disk"] for place in array.json("locate", 0)["checks"]]
    assert "survives any 3 more failures" in array.run("status").stdout
    array.fail(*checks)
    status = array.status()
    assert status["tolerates"] == 0
    assert [disk["index"] for disk in status["disks"] if disk["fatal_next"]] == [0]
    text = array.run("status", expect=1).stdout
    assert "fatal if it is disk 0\n" in text and "X 3 failed" in text and "!ooooooooo" in text
    assert all(disk["path"] in text for disk in status["disks"])


def test_status_of_300_members_fits_a_screen(make_array):
    array = make_array("rs:data=8,checks=2", 300, placement="declustered", chunk_size="4k",
                       file_size="16MiB").create().serve()
    array.fail(271)
    lines = array.run("status", expect=1).stdout.splitlines()
    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    assert [line.split()[0] for line in lines if line.endswith(".img")] == ["271"]
    assert array.run("status", "--all", expect=1).stdout.count(".img\n") == 300


def test_colour_is_for_terminals_that_want_it(make_array, start):
    array = make_array(**SMALL).create().serve()

    def on_terminal(**variables):
        ours, theirs = pty.openpty()
        process = start("status", array.config, stdout=theirs, env={"TERM": "xterm", **variables})
        assert process.wait(120) == 0
        text = os.read(ours, 65536)
        os.close(ours)
        os.close(theirs)
        return text

    assert b"\x1b[32mhealthy" in on_terminal()
    assert b"\x1b" not in on_terminal(NO_COLOR="1") and "\x1b" not in array.run("status").stdout


def test_watch_outlives_the_daemon(make_array, start):
    array = make_array(**SMALL).create().serve()
    watcher = start("status", array.config, "--watch", "--json", "--interval", "20ms")
    states = (json.loads(line)["state"] for line in watcher.stdout)
    assert next(states) == "healthy"
    array.stop()
    assert "unreachable" in states
    array.serve()
    assert "healthy" in states


def test_metrics_count_and_cover_what_the_alerts_use(make_array):
    array = make_array(**SMALL, spares=["spare.img"]).create().serve()
    array.daemon.wait_for_log("hot spare")
    Model(array, size=MIB).fill()
    found = metrics(array)
    assert found['kirkman_write_bytes_total{array="tank"}'] == str(MIB)
    labels = f'{{array="tank",disk="2",path="{array.disk(2)}"}}'
    assert int(found["kirkman_disk_write_bytes_total" + labels]) >= MIB // 2
    names = {sample.split("{")[0] for sample in found}
    assert names == set(re.findall(r"# TYPE (\w+)", array.run("metrics").stdout))
    assert set(re.findall(r"kirkman_\w+", (REPO / "conf/alerts.yml").read_text())) <= names


def test_alerts_fire_on_a_degraded_array_and_not_on_a_healthy_one(make_array, folder):
    array = make_array(**SMALL).create().serve()

    def firing():
        series = [{"series": name, "values": f"{value}+0x30"} for name, value in metrics(array).items()]
        return {"interval": "1m", "input_series": series}

    def count(expression, value):
        return {"expr": f"count({expression}) or vector(0)", "eval_time": "20m",
                "exp_samples": [{"labels": "{}", "value": value}]}

    healthy = {**firing(), "promql_expr_test": [count("ALERTS", 0)]}
    array.fail(1)
    degraded = {**firing(), "promql_expr_test": [
        count('ALERTS{alertname="KirkmanDiskOut",disk="1",alertstate="firing"}', 1),
        count('ALERTS{alertname="KirkmanNoMargin"}', 1), count("ALERTS", 2)]}
    cases = folder / "cases.json"
    rules = str(REPO / "conf/alerts.yml")
    cases.write_text(json.dumps({"rule_files": [rules], "tests": [healthy, degraded]}))
    run("promtool", "test", "rules", cases)


def test_events_replay_a_degraded_start_then_follow(make_array, start):
    array = make_array(**SMALL).create()
    array.disk(1).rename(array.folder / "away")
    array.serve()
    past = events(array)
    assert any(event["type"] == "started-degraded" and event["level"] == "warning" for event in past), past
    follower = start("events", array.config)
    stream = map(json.loads, follower.stdout)
    assert [next(stream) for _ in past] == past
    array.run("replace", 1, array.folder / "new.img", "--wait")
    array.stop()
    later = list(stream)
    assert [event["sequence"] for event in past + later] == list(range(1, len(past + later) + 1))
    assert any(event["disk"] == 1 for event in later) and later[-1]["type"] == "stopped"
    assert follower.wait(120) == 0


def test_hostile_text_stays_text(make_array):
    name = 'a"b\\ $(touch pwned) %s'
    path = 'x\n\x1b[2J"\\`touch pwned`.img'
    array = make_array(**{**SMALL, "disks": ["d0.img", "d1.img", path]}, name=name,
                       tables={"events": {"command": ["./hook", "$HOME; touch pwned"]}})
    write_script(array.folder / "hook", 'printf "%s|%s|%s|%s\\n" "$1" "$KIRKMAN_ARRAY" "$KIRKMAN_DISK" '
                                        '"$KIRKMAN_PATH" >>"$0.log"')
    array.create().serve(cwd=array.folder)
    array.fail(array.disk(2))
    array.run("replace", 2, array.folder / "latin-\udce9.img", "--wait")
    assert (array.folder / "latin-\udce9.img").exists()
    assert array.status()["name"] == name and array.status()["disks"][2]["path"].endswith("latin-\\xe9.img")
    assert str(array.disk(2)) in [event["path"] for event in events(array)]
    array.fail(2)
    shown = [array.run(*words, expect=None) for words in (["status"], ["check"], ["metrics"], ["locate", 0])]
    metrics(array)
    array.stop()
    hooked = (array.folder / "hook.log").read_text()
    assert f'$HOME; touch pwned|{name}|2|{array.folder}/x\\x0a\\x1b[2J"\\`touch pwned`.img\n' in hooked
    assert "\x1b" not in array.daemon.log + "".join(result.stdout + result.stderr for result in shown)
    assert all(line.startswith("kirkman: ") for line in array.daemon.log.splitlines())
    assert not (array.folder / "pwned").exists()


def test_the_event_command_hears_of_a_degraded_start_and_of_a_failed_one(make_array):
    array = make_array(**SMALL, tables={"events": {"command": ["./hook", binary()]}}).create()
    write_script(array.folder / "hook",
                 '"$1" status "$KIRKMAN_CONFIG"; echo "$KIRKMAN_EVENT $KIRKMAN_LEVEL $?" >>"$0.log"')
    heard = array.folder / "hook.log"
    array.disk(0).unlink()
    array.serve()
    wait_for(lambda: heard.exists() and "started-degraded" in heard.read_text())
    assert "started-degraded warning 1\n" in heard.read_text()
    array.stop()
    array.disk(1).unlink()
    array.run("serve", expect=1)
    assert "start-failed error 3\n" in heard.read_text()


def test_stuck_event_commands_are_bounded_and_hold_nothing_up(make_array):
    array = make_array(**SMALL, tables={"events": {"command": "./hook", "timeout": "1h"}}).create()
    seen = array.folder / "seen"
    seen.mkdir()
    write_script(array.folder / "hook", f'touch {seen}/$KIRKMAN_SEQUENCE\n'
                                        f'until [ -e {seen}.go ]; do sleep 0.05; done')
    array.serve()
    for _ in range(4):
        array.fail(0)
        array.run("online", 0, "--wait")
    wait_for(lambda: len(list(seen.iterdir())) >= 4)
    assert len(list(seen.iterdir())) == 4 < len(events(array))
    seen.with_suffix(".go").touch()
    wait_for(lambda: len(list(seen.iterdir())) == len(events(array)), "every event to be handled")


def test_an_event_command_that_overruns_or_is_missing_is_logged(make_array):
    array = make_array(**SMALL, tables={"events": {"command": ["sleep", "1000"], "timeout": "50ms"}})
    array.create().serve().daemon.wait_for_log("ended with status 137")
    array.settings["events"]["command"] = "./absent"
    array.write_config()
    assert "events.command" in array.run("check", expect=1).stderr
    array.daemon.send_signal(signal.SIGHUP)
    array.daemon.wait_for_log("cannot run the event command")
    array.run("status")
