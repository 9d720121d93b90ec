"""A switch, which is this process's own network namespace, and nodes that are plugged into it."""

import os
import re
import socket
import subprocess
import threading
import time
from pathlib import Path
from typing import Callable, Optional

HERE = Path(__file__).resolve().parent
SWITCH, FENCE_PORT = "192.0.2.100", 7000
TIMEOUT = 180


def run(*command: object, check: bool = True) -> str:
    result = subprocess.run([str(word) for word in command], stdin=subprocess.DEVNULL, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=TIMEOUT)
    assert not check or result.returncode == 0, f"{command} exited {result.returncode}\n{result.stdout}"
    return result.stdout


def wait_for(condition: Callable[[], object], what: str, pause: float = 0.5) -> None:
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)


class Switch:
    """Has the addresses of everything but the nodes. `fenced` lists who was fenced, and when."""

    def __init__(self, addresses: list[str]) -> None:
        assert len(socket.if_nameindex()) == 1, "this must run in a network namespace of its own"
        run("ip", "link", "set", "lo", "up")
        # Else a bridge takes the address of one of its ports, and those come and go.
        run("ip", "link", "add", "switch", "address", "02:00:00:00:00:64", "up", "type", "bridge")
        for address in (SWITCH, *addresses):
            run("ip", "address", "add", f"{address}/24", "dev", "switch")
        self.fenced: list[tuple[str, float]] = []
        self._listener = socket.create_server((SWITCH, FENCE_PORT))
        threading.Thread(target=self._serve, daemon=True).start()

    @staticmethod
    def cut(name: str) -> None:
        run("ip", "link", "set", name, "down")

    def _serve(self) -> None:
        while True:
            with self._listener.accept()[0] as connection:
                name = connection.makefile().readline().strip()
                self.cut(name)
                self.fenced.append((name, time.monotonic()))
                connection.sendall(b"off\n")


class Node:
    def __init__(self, name: str, number: int, folder: Path) -> None:
        self.name, self.number, self.folder = name, number, folder
        self._holder: Optional[subprocess.Popen[str]] = None
        self._init = 0

    def boot(self) -> None:
        holder = self._holder = subprocess.Popen(
            ["unshare", "--net", "--mount", "--uts", "--ipc", "--pid", "--fork", "--kill-child",
             "--mount-proc", str(HERE / "boot"), self.name, f"192.0.2.{self.number}", str(self.folder)],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert holder.stdin and holder.stdout and holder.stdout.readline(), f"{self.name} did not boot"
        self._init = int(run("pgrep", "--parent", holder.pid))
        run("ip", "link", "add", self.name, "master", "switch", "up", "type", "veth",
            "peer", "eth0", "address", f"02:00:00:00:00:{self.number:02x}", "netns", self._init)
        print(file=holder.stdin, flush=True)
        assert holder.stdout.readline(), f"{self.name} has no network"

    def shell(self, script: str, check: bool = True) -> str:
        return run("nsenter", "--target", self._init, "--net", "--mount", "--uts", "--ipc", "--pid",
                   "env", "HOME=/run", "bash", "-ec", script, check=check)

    def join(self) -> None:
        self.shell("setsid corosync -f >>/var/log/corosync.log 2>&1 &")
        wait_for(lambda: "Local node" in self.shell("corosync-cfgtool -s", check=False), "corosync")
        self.shell("setsid pacemakerd >>/var/log/pacemakerd.log 2>&1 &")

    def lose_power(self) -> None:
        """The cable goes first, or the kernel would tell the peers of each connection that it closes."""
        assert self._holder
        Switch.cut(self.name)
        self._holder.kill()
        self._holder.wait()
        os.waitpid(self._init, 0)  # as the first process here, we have adopted it

    def remove(self) -> None:
        run("ip", "link", "delete", self.name, check=False)

    def freeze(self) -> None:
        """Its kernel goes on, so it keeps the floating address and acknowledges what clients send."""
        self.shell("kill -STOP -1", check=False)

    def thaw(self) -> None:
        self.shell("kill -CONT -1")

    def overview(self) -> str:
        return self.shell("crm_mon --one-shot", check=False)

    def serving(self) -> Optional[str]:
        """The node that runs the array, once both are online and the cluster has nothing left to do."""
        overview = self.overview()
        found = re.search(r"ocf:kirkman:kirkman\):\s+Started (\w+)", overview)
        leader = re.search(r"Current DC: (\w+)", overview)
        if not found or not leader or "Online: [ alpha beta ]" not in overview:
            return None
        return found[1] if "S_IDLE" in self.shell(f"crmadmin --status {leader[1]}", check=False) else None
