"""What every command shares: help, wrong usage, and the files that describe them."""

import re
import shutil

import pytest

from harness import REPO, binary, kirkman, run

COMMANDS = ("plan code create serve check status fail online replace scrub balance grow wait inject locate "
            "alert list scan metrics events attach detach examine wipe cancel upgrade "
            "clear history iostat pause reshape resume").split()


def test_help_and_manual_cover_every_command_and_option():
    listed = re.findall(r"^  ([a-z]+) ", kirkman("--help").stdout, re.MULTILINE)
    assert sorted(listed) == sorted(COMMANDS)
    manual = (REPO / "docs/man/kirkman.8.scd").read_text()
    for command in COMMANDS:
        text = kirkman(command, "--help").stdout
        options = set(re.findall(r"^  (--[a-z-]+)", text, re.MULTILINE))
        assert text.startswith(f"Usage: kirkman {command}") and f"\n*{command}* " in manual
        assert "--json" in options or command in ("serve", "detach")
        if command != "plan":
            assert [option for option in options if f"*{option}*" not in manual] == []


def test_manual_covers_every_config_key():
    keys = re.findall(r'\{"\w+\.(\w+)", (?:read|add)_', (REPO / "daemon/config/keys.c").read_text())
    manual = (REPO / "docs/man/kirkman.toml.5.scd").read_text()
    assert len(keys) > 30 and [key for key in keys if f"*{key}* = " not in manual] == []


def test_version_names_the_format_and_the_kernel():
    assert re.fullmatch(r"kirkman [\d.]+\nformat version: 1\nSIMD kernel: \S+\n", kirkman("--version").stdout)


@pytest.mark.parametrize("words, message", [
    ("", "Usage:"),
    ("stauts x", "did you mean status?"),
    ("status", "too few arguments"),
    ("status a b", 'unexpected argument "b"'),
    ("scrub a --strict", "needs --wait"),
    ("iostat a --interval 0", "at least 10ms"),
    ("iostat a --count 0", "at least 1"),
    ("cancel a 2", "name a member with --disk"),
    ("cancel a scrub --disk 2", "is for a rebuild"),
    ("status a --jsno", "did you mean --json?"),
    ("status a --json=yes", "takes no value"),
    ("serve a --run", "needs a value"),
    ("serve a --wait-for-disks=soon", "needs a time"),
    ("locate a -1", "OFFSET must be a size"),
    ("inject a 0 corupt", "did you mean corrupt?"),
    ("inject a 0 throttle", "needs --rate"),
    ("inject a 0 hang --probability 2", "from 0 to 1"),
])
def test_wrong_usage_exits_64(words, message):
    result = kirkman(*words.split(), expect=64)
    assert message in result.stderr and result.stdout == ""


def test_a_report_that_cannot_be_written_is_an_error():
    assert "cannot write" in run("sh", "-c", '"$0" --version >/dev/full', binary(), expect=1).stderr


def test_completion(folder):
    (folder / "my array.toml").touch()
    (folder / "member.img").touch()

    def complete(*words):
        script = ('source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _kirkman; '
                  'printf "%s\\n" "${COMPREPLY[@]}"')
        found = run("bash", "-c", script, REPO / "conf/kirkman.bash", binary(), *words, cwd=folder).stdout
        return sorted(filter(None, found.splitlines()))

    assert complete("s") == ["scan", "scrub", "serve", "status"]
    assert complete("serve", "--r") == ["--read-only", "--run"]
    assert complete("status", "my") == ["my array.toml"]
    assert complete("inject", "--count", "2", "tank", "3", "c") == ["clear", "corrupt"]
    assert complete("grow", "tank", "a", "b", "me") == ["member.img"]
    assert complete("clear", "tank", "me") == ["member.img"]
    assert complete("scan", "a", "me") == ["member.img"]
    assert complete("cancel", "tank", "reb") == ["rebuild"]
    assert {"balance", "rebuild", "scrub"} <= set(complete("pause", "tank", ""))
    assert complete("serve", "--run", "my") == []


@pytest.mark.parametrize("name", ["files.toml", "declustered.toml"])
def test_examples_on_files_work_as_they_are(folder, name):
    config = shutil.copy(REPO / "conf" / name, folder)
    kirkman("check", config)
    kirkman("create", config)
    assert int(kirkman("serve", config, "--run", 'nbdinfo --size "$uri"').stdout) > 0


@pytest.mark.parametrize("name", ["tank.toml", "network.toml"])
def test_other_examples_parse(folder, name):
    """`status` reads the file, and touches none of the disks or hosts that it names."""
    config = shutil.copy(REPO / "conf" / name, folder)
    assert "is not being served" in kirkman("status", config, expect=3).stderr
