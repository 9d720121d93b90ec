"""What is mailed, and what is not. mail-event runs as it does under systemd, with a stand-in for that."""

import email
import signal

import pytest

from harness import MIB, REPO, SMALL, Model, overwrite, wait_for

WIDE = {**SMALL, "code": "rs:data=2,checks=2", "disks": 4}


class Mailbox:
    def __init__(self, folder):
        self.folder = folder / "mail"
        self.folder.mkdir()
        self.mailer = folder / "systemd-run"
        self.mailer.write_text(f'#!/bin/sh\nfor word; do case $word in *StandardInputData=*)\n'
                               f'echo "${{word#*Data=}}" | base64 -d >{folder}/$$.new\n'
                               f'mv {folder}/$$.new {self.folder}/$(date +%s%N); esac; done\n')
        self.mailer.chmod(0o755)
        self.taken = 0

    def mails(self):
        return [email.message_from_bytes(path.read_bytes()) for path in sorted(self.folder.iterdir())]

    def take(self):
        """The subject and the body of the next mail."""
        mail = wait_for(lambda: self.mails()[self.taken:], "a mail")[0]
        self.taken += 1
        body = mail.get_payload(decode=True).decode()
        assert "What to do\n  " in body and max(map(len, body.splitlines())) <= 78
        return mail["Subject"].split(": ", 1)[1], " ".join(body.replace("\\\n", "").split())


@pytest.fixture
def mailbox(folder, monkeypatch):
    monkeypatch.setenv("PATH", f"{folder}:/usr/bin:/bin")
    monkeypatch.setenv("INVOCATION_ID", "1")
    return Mailbox(folder)


@pytest.fixture
def make_mailing(make_array, mailbox):
    def make(settings=WIDE, **events):
        table = {"command": [REPO / "systemd/mail-event", "root"], "gather": "50ms", **events}
        return make_array(**settings, tables={"events": table}).create()

    return make


def stop_and_expect_no_more(array, mailbox):
    """A stop sends what is being gathered, and waits for it."""
    array.stop()
    assert [mail["Subject"] for mail in mailbox.mails()[mailbox.taken:]] == []


def test_disks_that_fail_together_are_one_mail_that_says_what_to_type(make_mailing, mailbox):
    array = make_mailing(gather="1min").serve()
    array.fail(1, 2)
    array.stop()
    subject, body = mailbox.take()
    assert subject == "degraded: disk 1 is out, like 1 more" and len(mailbox.mails()) == 1
    assert f"member 2 ({array.disk(2)}) is out" in body and "one more failure" in body
    assert f"kirkman replace {array.config} 1 " in body


def test_planned_work_and_strangers_are_not_mailed(make_mailing, mailbox, folder):
    array = make_mailing()
    (folder / "stranger.img").write_bytes(bytes(9 * MIB))
    array.settings["array"]["disks"] = ["*.img"]
    array.write_config()
    array.serve().daemon.wait_for_log("is left alone")
    Model(array, size=MIB).fill()
    array.run("replace", 0, folder / "new.img", "--wait")
    array.scrub()
    array.daemon.send_signal(signal.SIGHUP)
    array.daemon.wait_for_log("reloaded")
    stop_and_expect_no_more(array, mailbox)


def test_a_disk_that_comes_and_goes_is_mailed_once(make_mailing, mailbox):
    array = make_mailing().serve()
    array.fail(0)
    mailbox.take()
    for _ in range(3):
        array.run("online", 0, "--wait")
        array.fail(0)
    array.fail(3)
    assert mailbox.take()[0] == "degraded: disk 3 is out"
    stop_and_expect_no_more(array, mailbox)


def test_an_all_clear_ends_the_matter_and_a_relapse_is_news(make_mailing, mailbox):
    array = make_mailing(all_clear="300ms").serve()
    for _ in range(2):
        array.fail(0)
        assert mailbox.take()[0] == "degraded: disk 0 is out"
        array.run("online", 0, "--wait")
        assert mailbox.take()[0] == "all is well again"
    stop_and_expect_no_more(array, mailbox)


def test_a_relapse_that_was_not_mailed_is_once_it_lasts(make_mailing, mailbox):
    array = make_mailing(all_clear="1h").serve()
    array.fail(0)
    mailbox.take()
    array.run("online", 0, "--wait")
    array.settings["events"]["all_clear"] = "100ms"
    array.write_config()
    array.daemon.send_signal(signal.SIGHUP)
    array.daemon.wait_for_log("reloaded")
    array.fail(0)
    subject, body = mailbox.take()
    assert subject == "degraded: it still needs attention" and f"disk 0 ({array.disk(0)}) is out" in body


def test_a_degraded_array_is_not_left_to_be_forgotten(make_mailing, mailbox):
    array = make_mailing(reminder="200ms")
    array.disk(3).unlink()
    array.serve()
    assert [mailbox.take()[0] for _ in range(3)] == [
        "degraded: disk 3 is missing", *["degraded: it still needs attention"] * 2]


def test_a_failure_and_its_end_are_both_mailed(make_mailing, mailbox):
    array = make_mailing(SMALL).serve()
    array.fail(0)
    mailbox.take()
    array.fail(1)
    subject, body = mailbox.take()
    assert subject == "failed: too many disks are out" and "kirkman replace" not in body
    array.run("online", 1)
    assert mailbox.take()[0].endswith("it is serving again")


def test_many_lost_blocks_are_one_mail(make_mailing, mailbox):
    array = make_mailing(SMALL, gather="1min").serve()
    Model(array, size=8 * MIB).fill()
    locations = [array.json("locate", row * 128 * 1024) for row in range(25)]
    array.stop()
    for place in (place for location in locations for place in (location["data"], *location["checks"])):
        overwrite(array.disk(place["disk"]), place["offset"], 4096, seed=place["offset"] + place["disk"])
    array.serve().scrub()
    array.stop()
    subject, body = mailbox.take()
    assert subject == "degraded: data has been lost" and "backup" in body and len(mailbox.mails()) == 1


def test_a_start_that_fails_says_why(make_mailing, mailbox):
    array = make_mailing(SMALL)
    array.disk(0).unlink()
    array.disk(1).unlink()
    array.run("serve", expect=1)
    subject, body = mailbox.take()
    assert subject == "it cannot start" and f"kirkman check {array.config}" in body


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGABRT])
def test_a_daemon_that_dies_sends_an_alert(make_mailing, mailbox, death):
    array = make_mailing(SMALL).serve()
    array.daemon.kill(number=death)
    subject, body = mailbox.take()
    assert subject == "the daemon has died" and "stage" in body
    stop_and_expect_no_more(array.serve(), mailbox)


def test_a_test_alert_reports_whether_it_was_sent(make_mailing, mailbox):
    array = make_mailing(SMALL)
    assert array.json("alert") == {"sent": True, "by_daemon": False}
    assert array.serve().json("alert") == {"sent": True, "by_daemon": True}
    assert [mailbox.take()[0] for _ in range(2)] == ["this is a test"] * 2

    working = mailbox.mailer.read_text()
    mailbox.mailer.write_text("#!/bin/sh\nexit 75\n")
    assert "ended with status 75" in array.run("alert", expect=1).stderr
    assert [warning["kind"] for warning in array.status()["warnings"]] == ["alert-failed"]
    mailbox.mailer.write_text(working)
    array.run("alert")
    assert array.status()["warnings"] == []


def test_a_test_alert_with_no_command_or_a_stuck_one_is_an_error(make_array):
    array = make_array(**SMALL).create()
    assert "alerts go nowhere" in array.run("alert", expect=1).stderr
    assert "alerts go nowhere" in array.serve().run("alert", expect=1).stderr
    stuck = make_array(**SMALL, tables={"events": {"command": ["sleep", "1000"], "timeout": "50ms"}})
    assert "too long" in stuck.run("alert", expect=1).stderr
