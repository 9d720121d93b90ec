"""The daemon as a process: its stage, signals, children, and what it tells systemd."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from harness import MIB, SMALL, Model, binary, kirkman, run, wait_for

AT_BOOT_ID = 16


@pytest.fixture
def small(make_array):
    return make_array(**SMALL).create()


def stages(folder):
    return sorted(folder.rglob("*.stage"))


def kill_with_a_write_staged(array):
    """The members hang, so the write is acknowledged while it is in the stage alone."""
    model = Model(array.serve(), size=MIB)
    for disk in range(3):
        array.inject(disk, "hang")
    model.write(5000, 70000)
    array.kill()
    return model


def test_files_are_private_and_a_clean_stop_leaves_none(small):
    small.serve(umask=0)
    (stage,) = stages(small.folder)
    modes = [path.stat().st_mode & 0o777 for path in (stage, small.control_socket, small.stage)]
    assert modes == [0o600, 0o600, 0o700]
    assert stage.stat().st_blocks * 512 >= stage.stat().st_size
    mapping = Path(f"/proc/{small.daemon.pid}/smaps").read_text().split(str(stage))[1]
    assert "dc" in mapping.split("VmFlags:")[1].splitlines()[0].split()
    small.daemon.send_signal(signal.SIGINT)
    assert small.daemon.wait() == 0
    assert not (stage.exists() or small.control_socket.exists() or small.socket.exists())


@pytest.mark.smoke
def test_the_stage_survives_failed_starts_and_a_new_config(small):
    model = kill_with_a_write_staged(small)
    small.settings["array"]["chunk_size"] = "4k"
    small.write_config()
    assert "keeping the stage" in small.run("serve", expect=1).stderr
    small.settings["array"]["chunk_size"] = None
    small.settings["cache"]["size"] = "32MiB"
    small.write_config()
    small.run("serve", "--read-only", "--run", "true")
    small.config = small.config.rename(small.folder / "renamed.toml")
    small.serve()
    model.verify()


def test_a_stage_from_another_boot_is_discarded(small):
    kill_with_a_write_staged(small)
    with stages(small.folder)[0].open("r+b") as stage:
        stage.seek(AT_BOOT_ID)
        stage.write(b"another boot id!")
    Model(small.serve(), size=MIB).verify()
    assert "earlier boot" in small.daemon.log


def test_a_truncated_stage_is_refused_and_kept(small):
    kill_with_a_write_staged(small)
    (stage,) = stages(small.folder)
    os.truncate(stage, 8192)
    assert "is damaged" in small.run("serve", expect=1).stderr and stage.stat().st_size == 8192


def test_no_room_for_the_stage_is_an_error_at_the_start(small):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (MIB, MIB))

    assert "cannot reserve" in small.run("serve", expect=1, preexec_fn=limit).stderr
    assert stages(small.folder) == []


def test_namesakes_share_neither_sockets_nor_stage(make_array, folder):
    defaults = dict(export={"listen": None}, control={"socket": None})
    arrays = [make_array(**{**SMALL, "cache": {"size": "8MiB", "directory": folder / "both"}}, **defaults)
              for _ in range(2)]
    statuses = [array.create().serve().status() for array in arrays]
    assert len({status["uuid"] for status in statuses}) == len(stages(folder / "both")) == 2
    assert len({status["export"]["uri"] for status in statuses}) == 2


def test_default_places_for_installed_and_other_configs_and_users():
    """In a mount namespace, so that /etc, /run and /dev/shm are the test's own."""
    text = '[array]\nname = "pool"\ndisks = "d{0..2}.img"\nfile_size = "16M"\n[cache]\nsize = "8M"\n'
    script = """
        set -e; unset KIRKMAN_RUNTIME_DIR XDG_RUNTIME_DIR
        for place in /etc /run /dev/shm; do mount -t tmpfs -o mode=1777 none $place; done
        cp "$0" /run/program; mount -t tmpfs none /tmp; cd /tmp
        mkdir -m 777 /etc/kirkman /tmp/root /tmp/user
        show() {
            printf %s "$2" >"$1"; name=$3; shift 3
            "$@" /run/program create $name >&2
            "$@" /run/program serve $name --run "/run/program status --json $name"
        }
        show /etc/kirkman/tank.toml "$1" tank
        show root/a.toml "$1" root/a.toml
        show user/a.toml "$1" user/a.toml setpriv --reuid 65534 --regid 65534 --clear-groups
        find /run /dev/shm /tmp -name '*.stage' -o -name '*.sock' -o -name 'pool-*'
    """
    output = run("unshare", "--mount", "sh", "-c", script, binary(), text).stdout
    found = [(status["export"]["listen"][0], status["daemon"]["stage"])
             for status in map(json.loads, output.splitlines())]
    expected = [("unix:/run/kirkman/tank/nbd.sock", "/run/kirkman/tank/"),
                ("unix:/run/kirkman/pool-", "/dev/shm/kirkman-0/"),
                ("unix:/tmp/kirkman-65534/pool-", "/dev/shm/kirkman-65534/")]
    assert len(found) == 3
    assert all(path.startswith(start) for pair in zip(found, expected) for path, start in zip(*pair)), found


def test_a_second_daemon_is_refused_and_harms_nothing(small, make_array):
    model = Model(small.serve(), size=MIB)
    model.write(0, 9999)
    members = [small.disk(index) for index in range(3)]
    elsewhere = make_array(**{**SMALL, "disks": members})
    same_stage = make_array(**{**SMALL, "disks": members, "cache": {"directory": small.stage}})
    for rival, *options in ([small, "--force"], [elsewhere], [same_stage], [same_stage, "--force"]):
        assert "in use" in rival.run("serve", *options, expect=1).stderr
    assert [str(stage) for stage in small.stage.iterdir()] == [small.status()["daemon"]["stage"]]
    model.verify()


def test_a_daemon_that_was_taken_over_exits_and_leaves_the_new_stage_alone(make_array, make_server):
    members = {**SMALL, "disks": [make_server(size=16 * MIB).uri for _ in range(3)], "disk_timeout": "2s"}
    old = make_array(**members).create().serve()
    new = make_array(**{**members, "cache": {"size": "8MiB", "directory": old.stage}})
    old.daemon.send_signal(signal.SIGSTOP)
    model = Model(new.serve("--force"), size=MIB)
    old.daemon.send_signal(signal.SIGCONT)
    assert old.daemon.wait() == 1 and "taken the array over" in old.daemon.log
    assert [str(stage) for stage in old.stage.iterdir()] == [new.status()["daemon"]["stage"]]
    model.write(0, 9999)
    new.kill()
    new.serve("--force")
    model.verify()


def test_a_file_in_place_of_the_control_socket_is_left_alone(small):
    small.control_socket.write_text("precious")
    assert "not a socket" in small.run("serve", expect=1).stderr
    assert small.control_socket.read_text() == "precious"


def test_long_socket_paths(make_array, folder):
    deep = folder / ("x" * 100) / ("y" * 100)
    array = make_array(**SMALL, control={"socket": deep / "control.sock"}).create().serve()
    assert array.status()["state"] == "healthy"
    array.stop()
    array.settings["export"]["listen"] = [f"unix:{deep}/nbd.sock"]
    array.write_config()
    for command in ("check", "serve"):
        assert "shorter path" in array.run(command, expect=1).stderr


def test_run_gives_the_uri_and_passes_on_the_status(small):
    assert "export-size" in kirkman("serve", "--run", 'nbdinfo "$uri"; exit 7', small.config, expect=7).stdout
    small.run("serve", "--run", "kill -TERM $$", expect=128 + signal.SIGTERM)
    small.serve("--run", "echo started; exec sleep 1000").daemon.wait_for_log("started\n")
    small.stop(expect=128 + signal.SIGTERM)
    assert stages(small.folder) == []


def test_an_array_that_was_never_created(make_array):
    assert "kirkman create" in make_array(**SMALL).run("serve", expect=1).stderr


@pytest.mark.parametrize("late", [[2], [0, 1, 2]])
def test_waiting_for_disks(small, late):
    for index in late:
        small.disk(index).rename(small.folder / f"late{index}")
    for interrupted in (True, False):
        daemon = small.spawn("--wait-for-disks", "1h")
        wait_for(lambda: "is starting" in small.run("status", expect=3).stderr, "the daemon to answer")
        wait_for(lambda: any(line.startswith("EXTEND_TIMEOUT_USEC=") for line in daemon.notifications))
        assert "READY=1" not in daemon.notifications and not small.socket.exists()
        if interrupted:
            small.stop()
            assert stages(small.folder) == []
    for index in late:
        (small.folder / f"late{index}").rename(small.disk(index))
    assert daemon.started() and small.status()["state"] == "healthy"


def test_systemd_hears_the_state_the_watchdog_and_the_stop(small):
    told = small.serve(env={"WATCHDOG_USEC": "150000"}).daemon.notifications
    assert any(line.startswith("STATUS=healthy") for line in told)
    small.fail(1)
    wait_for(lambda: any(line.startswith("STATUS=degraded") and "2 of 3" in line for line in told))
    beats = told.count("WATCHDOG=1")
    wait_for(lambda: told.count("WATCHDOG=1") > beats + 2, "the watchdog")
    small.stop()
    wait_for(lambda: "STOPPING=1" in told)
    wait_for(lambda: "EXTEND_TIMEOUT_USEC=30000000" in told[told.index("STOPPING=1"):])


def test_reload_applies_tunables_and_survives_a_mistake(small):
    small.serve()
    small.settings["array"].update(rebuild_limit="3MiB", disk_timeout="7s")
    small.write_config()
    small.daemon.send_signal(signal.SIGHUP)
    small.daemon.wait_for_log("reloaded")
    small.config.write_text("[array\n")
    small.daemon.send_signal(signal.SIGHUP)
    small.daemon.wait_for_log("keeping the old settings")
    settings = small.request({"command": "status"})["daemon"]
    assert (settings["rebuild_limit"], settings["disk_timeout"]) == (3 * MIB, 7)


def test_socket_activation(small, cleanup):
    """The client connects before the daemon exists, as it does under a socket unit."""
    listener = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    listener.bind(str(small.socket))
    listener.listen()
    early = cleanup.enter_context(socket.socket(socket.AF_UNIX))
    early.connect(str(small.socket))
    activate = ("import os, sys; os.dup2(int(sys.argv[1]), 3); "
                "os.environ.update(LISTEN_FDS='1', LISTEN_PID=str(os.getpid())); "
                "os.execv(sys.argv[2], sys.argv[2:])")
    small.serve(wrapper=[sys.executable, "-c", activate, listener.fileno()], pass_fds=[listener.fileno()])
    assert early.recv(8) == b"NBDMAGIC"
    assert small.connect(small.status()["export"]["uri"]).get_size() > 0
    early.close()
    small.stop()
    assert small.socket.exists()


def test_the_limit_on_open_files_is_raised(make_array):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (16, 4096))

    array = make_array(file_size="16MiB")
    array.run("create", preexec_fn=limit)
    assert array.serve(preexec_fn=limit).status()["state"] == "healthy"


def test_a_log_that_nobody_reads_any_more_does_not_end_the_daemon(small):
    reader, writer = os.pipe()
    os.close(reader)
    finished = subprocess.run([binary(), "serve", small.config, "--run", "true"], stderr=writer, timeout=120)
    os.close(writer)
    assert finished.returncode == 0
