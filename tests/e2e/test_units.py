"""The systemd units, as this build would install them."""

import shutil
from pathlib import Path

import pytest

from harness import REPO, binary, run

SERVICES = ["kirkman@.service", "kirkman-attach@.service", "kirkman-scrub@.service"]


@pytest.fixture
def units(folder):
    sandbox = (REPO / "systemd/sandbox.conf").read_text()
    for name in SERVICES:
        template = (REPO / f"systemd/{name}.in").read_text()
        text = template.replace("@bindir@", str(binary().parent)).replace("@sandbox@", sandbox)
        (folder / name).write_text(text)
    for name in ("kirkman@.socket", "kirkman-scrub@.timer"):
        shutil.copy(REPO / "systemd" / name, folder)
    return sorted(folder.glob("kirkman*@.*"))


def instance(template: Path):
    return template.with_name(template.name.replace("@", "@tank"))


def test_systemd_finds_nothing_wrong(units):
    assert len(units) == 5
    result = run("systemd-analyze", "verify", "--man=no", "--recursive-errors=no", *map(instance, units))
    assert result.stdout + result.stderr == ""


@pytest.mark.parametrize("service", SERVICES)
def test_exposure_is_at_most_3(units, folder, service):
    result = run("systemd-analyze", "security", "--offline=yes", "--threshold=30", instance(folder / service))
    assert "Overall exposure level" in result.stdout
