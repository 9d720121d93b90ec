"""udev, scan, smartctl and alerts as they are installed, on emulated ATA, SCSI and NVMe disks.

The tests are the steps of one story, so their order matters.
"""

import json
from pathlib import Path

import pytest

from machine import MEMBERS, Machine

IMAGES = Path(__file__).resolve().parents[2] / "build-vm"
DISKS = {
    "ata": ["ide-hd,drive=ata-file,bus=ide.0,model=Acme Spinner 4T,serial=ATA-1,rotation_rate=7200"],
    "scsi": ["virtio-scsi-pci", "scsi-hd,drive=scsi-file,product=Acme SAS,serial=SAS-1,rotation_rate=10000"],
    "nvme": ["nvme,id=nvme,drive=nvme-file,serial=NVME-1"],
    "spare": ["virtio-blk-pci,drive=spare-file,serial=SPARE-1"],
}
LINKS = ["ata-Acme_Spinner_4T_ATA-1", "scsi-0QEMU_Acme_SAS_SAS-1", "nvme-QEMU_NVMe_Ctrl_NVME-1"]
MORE_CONFIG = """
spares = ["/dev/disk/by-id/virtio-SPARE-1"]

[events]
command = ["/usr/share/kirkman/mail-event", "root"]
"""


@pytest.fixture(scope="module")
def vm():
    machine = Machine(IMAGES, IMAGES / "disks", DISKS)
    try:
        machine.boot(without=range(MEMBERS))
        yield machine
        (machine.folder / "journal.log").write_text(machine.run("journalctl -o short-monotonic -n 1500"))
        (machine.folder / "mail.log").write_text(machine.run("cat /var/mail/*", expect=None))
    finally:
        machine.cut_power()


def status(vm):
    return json.loads(vm.run("kirkman status tank --json", expect=None))


def wait_for_mail(vm, subject):
    vm.wait_until(f"grep -rqs '^Subject: .*{subject}' /var/mail")


def marks(vm, link):
    return vm.run(f"udevadm settle; lsblk -no FSTYPE,LABEL /dev/disk/by-id/{link}").split()


def test_udev_marks_the_members(vm):
    paths = json.dumps([f"/dev/disk/by-id/{link}" for link in LINKS])
    vm.run(f"""
        dpkg -i /root/kirkman.deb
        udevadm control --reload
        printf '[array]\\nname = "tank"\\ncode = "raid5"\\ndisks = %s\\n' '{paths}' >/root/first.toml
        kirkman create /root/first.toml""")
    vm.wait_until("[ $(lsblk -no FSTYPE | grep -c kirkman) = 3 ]")
    assert [marks(vm, link) for link in LINKS] == [["kirkman_raid_member", f"tank:{i}"] for i in range(3)]
    assert marks(vm, "virtio-SPARE-1") == [] and marks(vm, "virtio-root") == ["ext4"]


def test_scan_of_all_devices_gives_a_config_that_starts(vm):
    report = json.loads(vm.run("kirkman scan --json"))
    assert [(array["name"], array["state"]) for array in report["arrays"]] == [("tank", "healthy")]
    assert report["unread"] == []
    config = vm.run("kirkman scan --config tank | tee /etc/kirkman/tank.toml")
    assert all(link in config for link in LINKS)
    vm.run(f"echo '{MORE_CONFIG}' >>/etc/kirkman/tank.toml; systemctl enable --now kirkman@tank; sync")
    assert vm.run("kirkman list").splitlines()[1].split()[:2] == ["tank", "healthy"]


def test_the_sandboxed_daemon_learns_serials_and_smart(vm):
    vm.wait_until("! kirkman status tank --json | grep -q '\"smart\":null'")
    disks = status(vm)["disks"]
    print(vm.run("kirkman status tank --all"), disks)
    assert [(disk["model"], disk["serial"], disk["rotational"]) for disk in disks] == [
        ("Acme Spinner 4T", "ATA-1", True), ("Acme SAS", "SAS-1", True), ("QEMU NVMe Ctrl", "NVME-1", False)]
    assert disks[0]["smart"]["state"] == disks[2]["smart"]["state"] == "passed"
    assert disks[2]["smart"]["temperature"] == 50 and disks[1]["smart"]["state"] != "failing"
    warning, = status(vm)["warnings"]
    assert warning["kind"] == "error-recovery"
    vm.run(f"{warning['command']}; systemctl reload kirkman@tank")
    vm.wait_until("! kirkman status tank | grep -q Warning")
    assert vm.run("systemctl --failed --no-legend; ls /var/mail") == ""


def test_a_suspended_disk_is_not_woken(vm):
    power = "/sys/block/$(basename $(realpath /dev/disk/by-id/ata-Acme*))/device/power"
    vm.run("printf '[smart]\\ninterval = 2\\n' >>/etc/kirkman/tank.toml; systemctl reload kirkman@tank")
    vm.run(f"echo auto >{power}/control; echo 3000 >{power}/autosuspend_delay_ms")
    vm.wait_until("kirkman status tank --json | grep -q '\"asleep\":true'")
    assert vm.run(f"cat {power}/runtime_status") == "suspended"
    assert status(vm)["disks"][0]["smart"]["state"] == "passed"
    vm.run(f"echo on >{power}/control; sed -i '/^interval/d' /etc/kirkman/tank.toml")
    vm.run("systemctl reload kirkman@tank")


def test_a_test_alert_is_mailed(vm):
    assert "from the daemon" in vm.run("kirkman alert tank")
    wait_for_mail(vm, "this is a test")


def test_a_disk_that_predicts_failure_is_copied_and_mailed_about(vm):
    uri = "nbd+unix://?socket=/run/kirkman/tank/nbd.sock"
    vm.run(f"head -c 4M /dev/urandom >/root/data; nbdcopy /root/data {uri}")
    reliability_degraded = 4
    vm.set_property("nvme", "smart_critical_warning", reliability_degraded)
    vm.run("systemctl reload kirkman@tank")
    wait_for_mail(vm, "disk 2 is failing")
    vm.wait_until("grep -rq 'can be pulled' /var/mail && kirkman status tank >/dev/null")
    assert "NVME-1" in vm.run("cat /var/mail/*") and status(vm)["disks"][2]["serial"] == "SPARE-1"
    vm.run(f"nbdcopy {uri} /root/back; cmp -n 4194304 /root/back /root/data")
    vm.wait_until("lsblk -no LABEL /dev/disk/by-id/virtio-SPARE-1 | grep -q tank:2")
    assert marks(vm, LINKS[2]) == []


def test_a_death_is_mailed_once_and_a_restart_is_not(vm):
    vm.run("rm /var/mail/*; systemctl restart kirkman@tank")
    assert "kirkman-died" not in vm.run("journalctl -b -o cat")
    for _ in range(2):
        pid = vm.run("systemctl show --value -p MainPID kirkman@tank")
        vm.run(f"kill -9 {pid}")
        vm.wait_until(f"[ ! -e /proc/{pid} ] && kirkman status tank >/dev/null")
        wait_for_mail(vm, "the daemon has died")
    vm.wait_until("[ $(journalctl -b -o cat | grep -c 'kirkman-died.*Deactivated successfully') = 2 ]")
    assert vm.run("cat /var/mail/* | grep -c ^Subject:") == "1"


def test_the_manuals_rule_has_the_kernel_wait_for_a_disk_without_error_recovery_control(vm):
    manual = (IMAGES.parent / "docs/disks.md").read_text()
    rule, = [block for block in manual.split("```") if "RUN+=" in block]
    name = Path(vm.run(f"realpath /dev/disk/by-id/{LINKS[0]}")).name
    print(vm.attempt(f"smartctl -l scterc,70,70 /dev/{name}"))
    vm.run(f"""cat >/etc/udev/rules.d/70-erc.rules <<'END'{rule}END
        echo 30 >/sys/block/{name}/device/timeout
        udevadm control --reload
        udevadm trigger --action=add --settle /dev/{name}""")
    assert vm.run(f"cat /sys/block/{name}/device/timeout") == "180"


def test_the_marks_are_there_after_a_reboot(vm):
    vm.reboot()
    assert marks(vm, LINKS[0]) == ["kirkman_raid_member", "tank:0"]
    vm.wait_until("kirkman status tank >/dev/null")
