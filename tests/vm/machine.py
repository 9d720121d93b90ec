"""An emulated PC with no network, whose virtio disks can be unplugged and whose power can be cut."""

import base64
import json
import re
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, Collection, Optional, TextIO

MEMBERS = 21
TIMEOUT = 900


class Machine:
    """`images` holds root.img, vmlinuz-KERNEL and initrd.img-KERNEL; disks and logs go in `folder`.

    `others` are further disks, of any kind: for each name, the QEMU devices that its drive needs.
    """

    def __init__(self, images: Path, folder: Path, others: Optional[dict[str, list[str]]] = None,
                 kernel: str = "6.1") -> None:
        self.images, self.folder, self.others, self.kernel = images, folder, others or {}, kernel
        self.process: Optional[subprocess.Popen[bytes]] = None
        folder.mkdir()
        self._make_disk("root.qcow2", "-F", "raw", "-b", str(images / "root.img"))
        for name in self.others:
            self._make_disk(f"{name}.qcow2", "-o", "size=128M")

    def storage(self, index: int) -> str:
        """What is behind a member, as QEMU's -blockdev takes it."""
        if not (self.folder / f"member{index}.qcow2").exists():
            # QEMU records new clusters only on a flush, so killing it loses unflushed first writes.
            self._make_disk(f"member{index}.qcow2", "-o", "cluster_size=4k,size=128M")
        return f"qcow2,file.driver=file,file.filename=member{index}.qcow2"

    def _make_disk(self, name: str, *options: str) -> None:
        subprocess.run(["qemu-img", "create", "-q", "-f", "qcow2", *options, self.folder / name], check=True)

    @staticmethod
    def _member(index: int) -> dict[str, str]:
        name = f"member{index}"
        return {"driver": "virtio-blk-pci", "id": name, "drive": f"{name}-file", "serial": name}

    def boot(self, without: Collection[int] = ()) -> None:
        agent, agent_peer = socket.socketpair()
        monitor, monitor_peer = socket.socketpair()
        command = [
            "qemu-system-x86_64", "-accel", "tcg", "-m", "1536", "-nic", "none", "-nodefaults",
            "-display", "none", "-kernel", str(self.images / f"vmlinuz-{self.kernel}"),
            "-initrd", str(self.images / f"initrd.img-{self.kernel}"),
            "-append", "root=/dev/disk/by-id/virtio-root rw console=ttyS0 mitigations=off no_timer_check "
                       "quiet systemd.mask=serial-getty@ttyS0.service systemd.show_status=yes",
            "-chardev", "file,id=console,path=console.log,append=on", "-serial", "chardev:console",
            "-chardev", f"socket,id=agent,fd={agent_peer.fileno()}", "-serial", "chardev:agent",
            "-chardev", "file,id=durable,path=durable.log,append=on", "-serial", "chardev:durable",
            "-chardev", f"socket,id=monitor,fd={monitor_peer.fileno()}", "-mon", "monitor,mode=control",
            "-drive", "if=none,id=root,file=root.qcow2", "-device", "virtio-blk-pci,drive=root,serial=root",
        ]
        for index in range(MEMBERS):
            if index not in without:
                command += ["-blockdev", f"{self.storage(index)},node-name=member{index}-file",
                            "-device", json.dumps(self._member(index))]
        for name, devices in self.others.items():
            command += ["-drive", f"if=none,id={name}-file,file={name}.qcow2",
                        *(word for device in devices for word in ("-device", device))]
        with agent_peer, monitor_peer:
            self.process = subprocess.Popen(command, cwd=self.folder, stdin=subprocess.DEVNULL,
                                            pass_fds=[agent_peer.fileno(), monitor_peer.fileno()])
        self._agent, self._monitor = self._stream(agent), self._stream(monitor)
        self._ask_monitor("qmp_capabilities")
        self._wait_for_agent()

    @staticmethod
    def _stream(connection: socket.socket) -> TextIO:
        with connection:
            connection.settimeout(TIMEOUT)
            return connection.makefile("rw", errors="replace")

    def _wait_for_agent(self) -> None:
        while not (line := self._agent.readline()).endswith("ready\n"):
            assert line, f"QEMU exited; see {self.folder}/console.log"
        self.run("systemctl is-system-running --wait", expect=None)

    def _ask_monitor(self, command: str, **arguments: Any) -> None:
        print(json.dumps({"execute": command, "arguments": arguments}), file=self._monitor, flush=True)
        while "return" not in (reply := json.loads(self._monitor.readline())):
            assert "error" not in reply, reply

    def _send(self, script: str) -> None:
        print(f"$ {script}")
        print(base64.b64encode(script.encode()).decode(), file=self._agent, flush=True)

    def attempt(self, script: str) -> tuple[int, str]:
        """Runs a bash script as root in the guest. Returns its exit status and all its output."""
        self._send(script)
        status, _, encoded = self._agent.readline().partition(" ")
        return int(status), base64.b64decode(encoded).decode(errors="replace").strip()

    def run(self, script: str, expect: Optional[int] = 0) -> str:
        status, output = self.attempt(script)
        assert expect is None or status == expect, f"exited {status}: {script}\n{output}"
        return output

    def wait_until(self, script: str) -> None:
        self.run(f"until {script}; do ((SECONDS < {TIMEOUT // 3})); sleep 1; done")

    def unplug(self, index: int) -> None:
        self._ask_monitor("device_del", id=f"member{index}")
        while json.loads(self._monitor.readline()).get("data", {}).get("device") != f"member{index}":
            pass  # the event that names the device says that it is gone

    def plug(self, index: int) -> None:
        self._ask_monitor("device_add", **self._member(index))
        self.wait_until(f"[ -e /dev/disk/by-id/virtio-member{index} ]")

    def set_property(self, device: str, name: str, value: object) -> None:
        self._ask_monitor("qom-set", path=f"/machine/peripheral/{device}", property=name, value=value)

    def reboot(self) -> None:
        self._send("systemctl reboot; sleep infinity")
        self._wait_for_agent()

    def cut_power(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def durable_files(self) -> dict[str, str]:
        """The name and checksum of each file that guest/writer has reported as synced."""
        log = (self.folder / "durable.log").read_text(errors="replace")
        return {name: checksum for checksum, name in re.findall(r"([0-9a-f]{64}) (file-\d+)\.", log)}

    def wait_for_files(self, count: int) -> None:
        goal, deadline = len(self.durable_files()) + count, time.monotonic() + TIMEOUT / 3
        while len(self.durable_files()) < goal:
            assert time.monotonic() < deadline, "the writer has stalled"
            time.sleep(0.2)
