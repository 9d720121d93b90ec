"""The life of an installed array, with systemd as init and the kernel as client.

The tests are the steps of one story, told once for each filesystem, so their order matters.
"""

import json
from contextlib import contextmanager
from pathlib import Path

import pytest

from machine import Machine

IMAGES = Path(__file__).resolve().parents[2] / "build-vm"
CHECKERS = {"ext4": "e2fsck -fn", "xfs": "xfs_repair -n"}

CONFIG = """
[array]
name = "tank"
disks = ["/dev/disk/by-id/virtio-member*"]
code = "affine:q=3,n=2"

[events]
command = ["/usr/share/kirkman/mail-event", "root"]
"""
MOUNT_OPTIONS = "_netdev,nofail,x-systemd.requires=kirkman-attach@tank.service,x-systemd.device-timeout=0"


@pytest.fixture(scope="module", params=CHECKERS)
def filesystem(request):
    return request.param


@pytest.fixture(scope="module")
def vm(filesystem):
    machine = Machine(IMAGES, IMAGES / filesystem)
    try:
        machine.boot()
        yield machine
        (machine.folder / "journal.log").write_text(machine.run("journalctl -o short-monotonic -n 1500"))
    finally:
        machine.cut_power()


def status(vm):
    return json.loads(vm.run("kirkman status tank --json", expect=None))


def unit(vm, name, key):
    return vm.run(f"systemctl show --value -p {key} {name}")


def start_writer(vm):
    vm.run("rm -f /run/stop; systemd-run -q -u writer -p WorkingDirectory=/srv/tank writer")
    vm.wait_for_files(5)


@contextmanager
def under_load(vm):
    """The writer must see no error, and the filesystem must stay mounted throughout."""
    mounted_since = unit(vm, "srv-tank.mount", "ActiveEnterTimestampMonotonic")
    start_writer(vm)
    yield
    vm.wait_for_files(5)
    vm.run("touch /run/stop")
    vm.wait_until("! systemctl -q is-active writer")
    assert unit(vm, "writer", "Result") == "success"
    assert unit(vm, "srv-tank.mount", "ActiveEnterTimestampMonotonic") == mounted_since
    assert "I/O error, dev nbd" not in vm.run("dmesg")
    check_files(vm)


def check_files(vm):
    listing = vm.run("sync; echo 3 >/proc/sys/vm/drop_caches; cd /srv/tank; sha256sum file-*")
    found = {name: checksum for checksum, name in map(str.split, listing.splitlines())}
    durable = vm.durable_files()
    assert durable and {name: found.get(name) for name in durable} == durable


def check_filesystem(vm, filesystem):
    vm.run(f"systemctl stop srv-tank.mount; {CHECKERS[filesystem]} /dev/kirkman/tank")
    vm.run("systemctl start srv-tank.mount")


def test_install_create_and_mount(vm, filesystem):
    vm.run(f"""
        dpkg -i /root/kirkman.deb
        echo '{CONFIG}' >/etc/kirkman/tank.toml
        kirkman create tank
        systemctl enable --now kirkman@tank kirkman-attach@tank kirkman-scrub@tank.timer
        mkfs.{filesystem} /dev/kirkman/tank
        echo '/dev/kirkman/tank /srv/tank {filesystem} {MOUNT_OPTIONS} 0 2' >>/etc/fstab
        mkdir /srv/tank
        systemctl daemon-reload
        mount /srv/tank
        sync""")
    assert vm.run("findmnt -no SOURCE,FSTYPE /srv/tank").split() == ["/dev/nbd0", filesystem]
    assert vm.run("cat /sys/block/nbd0/queue/{write_cache,fua}").splitlines() == ["write back", "1"]
    assert status(vm)["state"] == "healthy"


def test_the_daemon_works_in_its_sandbox(vm):
    pid = unit(vm, "kirkman@tank", "MainPID")
    memalloc_noio = 0x80000  # the task flag that PR_SET_IO_FLUSHER sets
    assert int(vm.run(f"cat /proc/{pid}/stat").split()[8]) & memalloc_noio
    assert "io_uring" in vm.run(f"readlink /proc/{pid}/fd/*")
    assert "healthy" in unit(vm, "kirkman@tank", "StatusText")
    fed = unit(vm, "kirkman@tank", "WatchdogTimestampMonotonic")
    vm.wait_until(f"[ $(systemctl show --value -p WatchdogTimestampMonotonic kirkman@tank) != {fed} ]")
    vm.run("systemctl reload kirkman@tank; systemctl start kirkman-scrub@tank")
    assert unit(vm, "kirkman@tank", "MainPID") == pid


def test_fstrim_frees_space_and_spares_files(vm):
    def allocated():
        totals = vm.run("nbdinfo --map --totals nbd+unix://?socket=/run/kirkman/tank/nbd.sock")
        return sum(int(line.split()[0]) for line in totals.splitlines() if line.endswith("data"))

    with under_load(vm):
        vm.run("head -c 32M /dev/urandom >/srv/tank/scratch; sync")
    before = allocated()
    vm.run("rm /srv/tank/scratch; sync; sleep 2; sync; fstrim /srv/tank")
    assert allocated() <= before - (24 << 20)
    check_files(vm)


@pytest.mark.parametrize("command", ["kill --signal=KILL", "restart"])
def test_the_filesystem_carries_on_when_the_daemon_restarts(vm, command):
    with under_load(vm):
        for _ in range(2):
            pid = unit(vm, "kirkman@tank", "MainPID")
            vm.run(f"systemctl {command} kirkman@tank")
            vm.wait_until(f"[ ! -e /proc/{pid} ] && systemctl -q is-active kirkman@tank")
            vm.wait_for_files(5)
    assert status(vm)["state"] == "healthy"


def test_disks_unplugged_under_load_are_survived_and_mailed_about(vm):
    gone = [2, 7, 15]
    with under_load(vm):
        for index in gone:
            vm.unplug(index)
            vm.wait_for_files(5)
        vm.wait_until("[ $(kirkman status tank --json | grep -oE '\"state\": ?\"online' | wc -l) = 18 ]")
    assert [disk["index"] for disk in status(vm)["disks"] if disk["state"] != "online"] == gone
    for index in gone:
        vm.wait_until(f"grep -rq 'virtio-member{index}\\b' /var/mail")
    assert "Subject: Kirkman array tank on guest" in vm.run("cat /var/mail/*")

    for index in gone:
        vm.plug(index)
    vm.wait_until("kirkman status tank >/dev/null")


def test_reboot_while_mounted(vm, filesystem):
    start_writer(vm)
    vm.reboot()
    vm.wait_until("mountpoint -q /srv/tank")
    last_boot = vm.run("journalctl -b -1 -o cat -u srv-tank.mount -u 'kirkman*'")
    steps = ["Unmounted srv-tank.mount", "Stopping kirkman-attach@tank", "Stopped kirkman-attach@tank",
             "Stopping kirkman@tank", "kirkman@tank.service: Deactivated successfully"]
    assert sorted(steps, key=last_boot.rindex) == steps
    assert vm.run("systemctl --failed --no-legend") == ""
    assert status(vm)["state"] == "healthy"
    check_files(vm)
    check_filesystem(vm, filesystem)


def test_power_cut_then_boot_with_three_members_missing(vm, filesystem):
    vm.run("rm /var/mail/*; sync")
    start_writer(vm)
    vm.wait_for_files(20)
    vm.cut_power()
    gone = [0, 5, 13]
    vm.boot(without=gone)
    vm.wait_until("mountpoint -q /srv/tank")
    assert [disk["index"] for disk in status(vm)["disks"] if disk["state"] != "online"] == gone
    check_files(vm)
    check_filesystem(vm, filesystem)
    scrub = json.loads(vm.run("kirkman scrub tank --wait --json"))
    assert scrub["lost"] == 0
    vm.wait_until("grep -rqs degraded /var/mail")


def test_stopping_the_device_unmounts_it_and_a_client_starts_the_daemon(vm):
    vm.run("mount /dev/kirkman/tank /mnt; systemctl stop kirkman-attach@tank; systemctl stop kirkman@tank")
    assert "nbd0" not in vm.run("cat /proc/mounts")
    assert vm.run("cat /sys/block/nbd0/size") == "0"
    vm.run("systemctl start kirkman@tank.socket")
    size = vm.run("nbdinfo --size nbd+unix://?socket=/run/kirkman/tank/nbd.sock")
    assert int(size) == status(vm)["size"]
    vm.run("systemctl stop kirkman@tank.socket kirkman@tank")


def test_attach_and_detach_by_hand(vm):
    def serve():
        vm.run("systemd-run -q -u manual -p Type=notify kirkman serve tank")

    assert "kirkman serve" in vm.run("kirkman attach tank", expect=3)
    serve()
    assert vm.run("kirkman attach tank /dev/nbd3") == "/dev/nbd3"
    assert "already attached" in vm.run("kirkman attach tank", expect=1)
    vm.run("mount /dev/nbd3 /srv/tank")
    assert "in use" in vm.run("kirkman detach tank", expect=1)

    # A new attach takes over a device whose keeper has died, and brings it back to a new daemon.
    vm.run("kill -9 $(lslocks -no PID,PATH | grep /run/kirkman/tank/attachment | grep -o '[0-9]*')")
    vm.run("systemctl stop manual")
    serve()
    assert vm.run("kirkman attach tank --reconnect-timeout 5s") == "/dev/nbd3"
    check_files(vm)

    # With no daemon, I/O fails once the time is up.
    vm.run("umount /srv/tank; udevadm settle; systemctl stop manual")
    assert "Input/output error" in vm.run("dd if=/dev/nbd3 of=/dev/null count=1 iflag=direct", expect=1)
    vm.run("kirkman detach tank --force; udevadm settle; [ ! -e /dev/kirkman/tank ]")
    assert vm.run("cat /sys/block/nbd3/size") == "0"
    assert "not attached" in vm.run("kirkman detach tank")
