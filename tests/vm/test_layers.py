"""What goes on top of the kernel's client: growing filesystems, zeroing, and the recipes of docs/layers.md.

The tests are the steps of one story, told once for each kernel, so their order matters.
"""

import json
import shlex
from pathlib import Path

import pytest

from machine import Machine
from recipe import block

IMAGES = Path(__file__).resolve().parents[2] / "build-vm"
DEVICE = "/dev/kirkman/tank"
MIB = 1 << 20

CONFIG = """
[array]
name = "tank"
disks = ["/dev/disk/by-id/virtio-member{0..11}"]
code = "affine:q=3,n=2,data=3"

[export]
listen = ["unix:/run/kirkman/tank/nbd.sock", "127.0.0.1:10809"]
tls_psk_file = "keys.psk"
"""
DOMAIN = """
<domain type='qemu'>
  <name>guest</name><memory unit='MiB'>64</memory><os><type machine='q35'>hvm</type></os>
  <devices>{devices}</devices>{rest}
</domain>"""


@pytest.fixture(scope="module", params=["6.1", "6.12"])
def vm(request):
    machine = Machine(IMAGES, IMAGES / f"layers-{request.param}", kernel=request.param)
    try:
        machine.boot()
        put(machine, "/etc/kirkman/tank.toml", CONFIG)
        put(machine, "/etc/kirkman/keys.psk", f"qemu:{'5a' * 32}\n")
        machine.run("""
            dpkg -i /root/kirkman.deb
            kirkman create tank
            systemctl enable --now kirkman@tank kirkman-attach@tank""")
        yield machine
    finally:
        machine.cut_power()


def put(vm, path, text):
    vm.run(f"printf %s {shlex.quote(text)} | install -D -m 600 /dev/stdin {path}")


def recipe(title):
    return block("layers.md", title)


def status(vm):
    return json.loads(vm.run("kirkman status tank --json"))


def grow(vm):
    """The command that adds the next disk."""
    return f"kirkman grow tank /dev/disk/by-id/virtio-member{len(status(vm)['disks'])} >/dev/null"


def filesystem_bytes(vm, path):
    return int(vm.run(f"findmnt -bno SIZE {path}"))


def fill(vm, path):
    """Returns a command that checks the file on the device."""
    vm.run(f"head -c 4M /dev/urandom >{path}; sha256sum {path} >/root/sum; sync")
    return "echo 3 >/proc/sys/vm/drop_caches; sha256sum --check /root/sum"


def kill_daemon(vm):
    vm.run("systemctl kill --kill-whom=main --signal=KILL kirkman@tank")


def test_the_kernel_zeroes_without_data_where_it_can(vm):
    vm.run(f"head -c 2M /dev/urandom | dd of={DEVICE} bs=1M iflag=fullblock oflag=direct")
    before = status(vm)["counters"]["write_bytes"]
    vm.run(f"blkdiscard --force --zeroout --length 8M {DEVICE}")
    sent = status(vm)["counters"]["write_bytes"] - before
    most = int(vm.run("cat /sys/block/nbd0/queue/write_zeroes_max_bytes"))
    assert (sent, most > 4000 * MIB) == ((0, True) if vm.kernel == "6.12" else (8 * MIB, False))
    vm.run(f"dd if={DEVICE} bs=8M count=1 iflag=direct | cmp -n 8M - /dev/zero")


@pytest.mark.parametrize("make, enlarge", [("mkfs.xfs -f", "xfs_growfs /mnt"),
                                           ("mkfs.ext4 -F", f"resize2fs {DEVICE}")], ids=["xfs", "ext4"])
def test_a_mounted_filesystem_grows_with_the_array(vm, make, enlarge):
    vm.run(f"{make} {DEVICE}; mount {DEVICE} /mnt")
    check, before = fill(vm, "/mnt/old"), filesystem_bytes(vm, "/mnt")
    vm.run(f"{grow(vm)}; {enlarge}")
    assert filesystem_bytes(vm, "/mnt") > before + 90 * MIB
    vm.run(f"{check}; umount /mnt; {'xfs_repair -n' if 'xfs' in make else 'e2fsck -fn'} {DEVICE}")
    assert "I/O error, dev nbd" not in vm.run("dmesg")


def test_the_keeper_passes_on_a_size_that_the_command_did_not(vm):
    record = "/run/kirkman/tank/attachment"
    kill_daemon(vm)
    vm.run(f"dd if={DEVICE} of=/dev/null count=1 iflag=direct")
    vm.run(f"mv {record} {record}.hidden; {grow(vm)}; mv {record}.hidden {record}")
    size = status(vm)["size"]
    vm.wait_until(f"[ $(blockdev --getsize64 {DEVICE}) = {size} ]")
    vm.run(f"dd if=/dev/urandom of={DEVICE} bs=4k count=1 seek={size // 4096 - 1} oflag=direct")
    assert vm.run(f"sleep 6; blockdev --getsize64 {DEVICE}") == str(size)  # past the next offer of the socket


def guest_writes(vm, disk, pattern):
    """Through the emulated disk of a guest that has no system: emulation within emulation is too slow."""
    command = f'qemu-io -d /machine/peripheral/{disk}/virtio-backend "write -P {ord(pattern)} 0 64k"'
    assert vm.run(f"virsh qemu-monitor-command guest --hmp '{command}'") == ""


def use_guest(vm, disk, device, devices="", rest=""):
    put(vm, "/root/guest.xml", DOMAIN.format(devices=devices, rest=rest))
    vm.run("virsh create --paused --validate /root/guest.xml")
    for pattern in "ab":
        guest_writes(vm, disk, pattern)
        assert vm.run(f"dd if={device} bs=64k count=1 iflag=direct status=none | tr -s {pattern}") == pattern
        if pattern == "a":
            kill_daemon(vm)
    vm.run("virsh destroy guest")


def test_a_libvirt_guest_as_the_client_outlives_the_daemon(vm):
    vm.run("install -D -m 600 -o libvirt-qemu /etc/kirkman/keys.psk /etc/pki/qemu/keys.psk")
    use_guest(vm, "tank-disk", DEVICE, rest=recipe("in domain").replace("192.0.2.10", "127.0.0.1"))


def test_luks_and_lvm_survive_a_restart_a_growth_and_a_reboot(vm):
    vm.run(recipe("encrypt"))
    put(vm, "/etc/systemd/system/vault.service", recipe("/etc/systemd/system/vault.service"))
    vm.run(recipe("mount"))
    check, before = fill(vm, "/srv/data/file"), filesystem_bytes(vm, "/srv/data")
    kill_daemon(vm)
    vm.run(f"{check}; fstrim /srv/data")
    vm.run(f"{grow(vm)}\n{recipe('enlarge')}")
    assert filesystem_bytes(vm, "/srv/data") > before + 50 * MIB
    assert int(vm.run("pvs --noheadings --nosuffix --units b -o pv_size")) > status(vm)["size"] - 24 * MIB

    vm.reboot()
    vm.wait_until("mountpoint -q /srv/data")
    last_boot = vm.run("journalctl -b -1 -o cat -u srv-data.mount -u vault -u 'kirkman*'")
    steps = ["Unmounted srv-data.mount", "vault.service: Deactivated successfully",
             "kirkman-attach@tank.service: Deactivated successfully",
             "kirkman@tank.service: Deactivated successfully"]
    assert sorted(steps, key=last_boot.rindex) == steps
    vm.run(check)


def start_while_udev_lags(vm):
    vm.run(f"systemctl stop kirkman-attach@tank; udevadm wait --removed {DEVICE}")
    vm.run("udevadm control --stop-exec-queue; systemctl start --no-block srv-data.mount")
    vm.wait_until("systemctl -q is-active kirkman-attach@tank")
    vm.run("sleep 10; udevadm control --start-exec-queue")


def test_the_layers_wait_for_a_slow_udev(vm):
    start_while_udev_lags(vm)
    vm.wait_until("mountpoint -q /srv/data")


def test_a_snapshot_keeps_the_old_files_and_brings_them_back(vm):
    check = fill(vm, "/srv/data/file")
    vm.run(recipe("take a snapshot"))
    vm.run("cmp /srv/data/file /mnt/file; head -c 4M /dev/urandom | dd of=/srv/data/file conv=notrunc,fsync")
    vm.run(check, expect=1)
    vm.run("sed s,/srv/data,/mnt, /root/sum | sha256sum --check")
    vm.run(recipe("go back"))
    vm.run(check)


def test_a_libvirt_guest_on_a_logical_volume_outlives_the_daemon(vm):
    for unit in ("libvirtd", "libvirt-guests"):
        put(vm, f"/etc/systemd/system/{unit}.service.d/override.conf", recipe("order"))
    vm.run("systemctl daemon-reload; lvcreate --name guest --size 32M vault")
    use_guest(vm, "virtio-disk1", "/dev/vault/guest", devices=recipe("in devices"))
    assert "vault.service" in vm.run("systemctl show -p After libvirtd").split("=")[1].split()
