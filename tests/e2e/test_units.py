"""The systemd units, as this build would install them."""

import os
import shutil
import time
from pathlib import Path

import pytest

from harness import REPO, binary, run

SERVICES = ["kirkman@.service", "kirkman-attach@.service", "kirkman-scrub@.service", "kirkman-died@.service",
            "kirkman-smart@.service"]


@pytest.fixture
def units(folder):
    sandbox = (REPO / "systemd/sandbox.conf").read_text()
    for name in SERVICES:
        template = (REPO / f"systemd/{name}.in").read_text()
        text = template.replace("@bindir@", str(binary().parent)).replace("@sandbox@", sandbox)
        (folder / name).write_text(text.replace("@datadir@/kirkman", str(REPO / "systemd")))
    for name in ("kirkman@.socket", "kirkman-smart.socket", "kirkman-scrub@.timer"):
        shutil.copy(REPO / "systemd" / name, folder)
    return sorted(folder.glob("kirkman*"))


def instance(template: Path):
    return template.with_name(template.name.replace("@", "@tank"))


def test_systemd_finds_nothing_wrong(units):
    assert len(units) == 8
    result = run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", *map(instance, units))
    assert result.stdout + result.stderr == ""


@pytest.mark.parametrize("service", SERVICES)
def test_exposure_is_at_most_3(units, folder, service):
    result = run("systemd-analyze", "security", "--offline=yes", "--threshold=30", instance(folder / service))
    assert "Overall exposure level" in result.stdout


@pytest.mark.parametrize("service", SERVICES[:2])
def test_systemd_never_stops_restarting(units, folder, service):
    unit, rest = (folder / service).read_text().split("[Service]")
    assert "StartLimitIntervalSec=0" in unit.splitlines() and "Restart=on-failure" in rest.splitlines()


def test_only_an_array_that_uses_the_network_waits_for_it(units, folder):
    needs = {
        "remote": 'disks = ["d0.img",\r\n  "NBDS://store/member"]', "shared": "shared = True",
        "iscsi": 'disks = "/dev/disk/by-path/ip-*-iscsi-*"',
        "listener": "listen = ['127.0.0.1:10809', '[2001:db8::1]:10809']",
    }
    local = {
        "plain": 'disks = ["/dev/disk/by-path/pci-0000:01:00.0-sas-phy0-lun-0"]\nshared = false',
        "socket": 'disks = ["nbd+unix:///?socket=s"]', "comment": '# nbd://old\nname = "a"  # shared = true',
        "anywhere": 'listen = ["0.0.0.0:10809", "[::]:10809", "localhost:10810"]',
    }
    for name, text in {**needs, **local}.items():
        (folder / f"{name}.toml").write_text(text)
    run(REPO / "systemd/kirkman-generator", folder, env={"KIRKMAN_CONFIG_DIR": str(folder)})
    for name in {**needs, **local}:
        dump = run("systemd-analyze", "verify", "--man=no", folder / f"kirkman@{name}.service",
                   expect=None, env={"SYSTEMD_LOG_LEVEL": "debug"}).stdout
        dump = dump.split(f"-> Unit kirkman@{name}.service:")[1].split("-> Unit")[0]
        assert "After: network-online.target" in dump
        assert ("Wants: network-online.target" in dump) == (name in needs), name


def test_a_start_that_keeps_failing_is_mailed_once_an_hour(folder):
    mailer = folder / "systemd-run"
    mailer.write_text("#!/bin/sh\necho mailed\n")
    mailer.chmod(0o755)

    def mailed(event, level="error"):
        about = {"EVENT": event, "LEVEL": level, "ARRAY": "tank", "MESSAGE": "", "CONFIG": "./none"}
        env = {"PATH": f"{folder}:/usr/bin:/bin", "INVOCATION_ID": "1", "RUNTIME_DIRECTORY": str(folder),
               **{f"KIRKMAN_{name}": value for name, value in about.items()}}
        return run(REPO / "systemd/mail-event", "root", env=env).stdout == "mailed\n"

    assert [mailed("start-failed"), mailed("start-failed"), mailed("member-failed")] == [True, False, True]
    os.utime(folder / "start-failed.mailed", (0, time.time() - 3700))
    assert [mailed("start-failed"), mailed("start-failed")] == [True, False]
    assert [mailed("serving", "info"), mailed("start-failed")] == [False, True]
