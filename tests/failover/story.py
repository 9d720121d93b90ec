"""Builds the cluster of docs/failover.md, and takes the node that serves away from it, again and again."""

import argparse
import json
import statistics
import subprocess
import time
from pathlib import Path

from client import Client
from cluster import FENCE_PORT, SWITCH, TIMEOUT, Node, Switch, wait_for
from recipe import block

PAGE = "failover.md"
MEMBERS = [f"192.0.2.{number}" for number in range(21, 27)]
MONITOR_SECONDS = 10

# The nodes share one machine, whose scheduler and control groups are not theirs to change.
GUEST_COROSYNC = """
system {
    sched_rr: no
    move_to_root_cgroup: no
    allow_knet_handle_fallback: yes
}
logging {
    to_syslog: no
    timestamp: on
}
"""
FENCING = f"""
    crm configure property stonith-action=off
    crm configure primitive fence stonith:fence_port params switch={SWITCH}/{FENCE_PORT} \\
        pcmk_host_list="alpha beta"
"""


def serve_member(folder: Path, address: str) -> "subprocess.Popen[bytes]":
    image = folder / f"{address}.img"
    with image.open("wb") as file:
        file.truncate(64 << 20)
    with (folder / "members.log").open("ab") as log:
        return subprocess.Popen(["nbdkit", "--foreground", "--threads=1", "--ipaddr", address, "file", image],
                                stdin=subprocess.DEVNULL, stderr=log)


class Story:
    def __init__(self, folder: Path) -> None:
        self.switch = Switch(MEMBERS)
        self.members = [serve_member(folder, address) for address in MEMBERS]
        for path, extra in (("kirkman/tank.toml", ""), ("corosync/corosync.conf", GUEST_COROSYNC)):
            (folder / path).parent.mkdir()
            (folder / path).write_text(block(PAGE, f"/etc/{path}") + extra)
        self.active, self.standby = Node("alpha", 1, folder), Node("beta", 2, folder)
        self.active.boot()
        self.standby.boot()
        self.active.shell(block(PAGE, "keys and labels"))
        self.active.join()
        self.standby.join()
        wait_for(lambda: "Online: [ alpha beta ]" in self.active.overview(), "the cluster to form")
        self.active.shell(FENCING + block(PAGE, "resources"))
        if self.settle() != self.active.name:
            self.active, self.standby = self.standby, self.active
        setup = block(PAGE, "client").replace("/etc/kirkman", str(folder / "kirkman"))
        self.clients = [Client(number, setup) for number in range(4)]

    def settle(self) -> object:
        wait_for(self.active.serving, "the cluster to settle", pause=1)
        return self.active.serving()

    def await_writes(self, count: int) -> None:
        goals = {client: client.writes + count for client in self.clients}
        wait_for(lambda: all(client.writes >= goal or client.error for client, goal in goals.items()),
                 "the clients to write", pause=0.1)
        assert not any(client.error for client in self.clients), [client.error for client in self.clients]

    def fail_over(self, frozen: bool) -> float:
        """Returns the longest that any request waited."""
        victim, fencings = self.active, len(self.switch.fenced)
        self.await_writes(100)
        for client in self.clients:
            client.longest_wait = 0
        began = time.monotonic()
        (victim.freeze if frozen else victim.lose_power)()
        self.await_writes(20)
        pause = max(client.longest_wait for client in self.clients)
        self.active, self.standby = self.standby, victim
        (name, fenced_at), = self.switch.fenced[fencings:]
        assert name == victim.name
        print(f"{victim.name:5} {'frozen' if frozen else 'killed'}: fenced after {fenced_at - began:4.1f} s, "
              f"clients paused for {pause:4.1f} s", flush=True)
        if frozen:
            victim.thaw()
            self.await_writes(200)
            victim.lose_power()
        victim.remove()
        victim.boot()
        victim.join()
        assert self.settle() == self.active.name and len(self.switch.fenced) == fencings + 1
        return pause

    def status(self) -> tuple[str, int]:
        status = json.loads(self.active.shell("kirkman status tank --json || true"))
        return status["state"], status["daemon"]["pid"]

    def lose_member(self) -> None:
        state, pid = self.status()
        assert state == "healthy", f"the array is {state}"
        self.members[0].kill()
        time.sleep(2.5 * MONITOR_SECONDS)
        assert self.status() == ("degraded", pid) and "Failed" not in self.active.overview()
        print("a member is gone: the array is degraded, and stays where it is", flush=True)

    def finish(self) -> None:
        for client in self.clients:
            client.finish(TIMEOUT)
        scrub = json.loads(self.active.shell("kirkman scrub tank --wait --json 2>/dev/null || true"))
        assert scrub["lost"] == scrub["repaired"] == 0, scrub


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/failover/run", description=__doc__)
    parser.add_argument("folder", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--rounds", type=int, default=12, choices=range(1, 1001), metavar="N",
                        help="how many fail-overs (default: 12)")
    options = parser.parse_args()
    story = Story(options.folder.resolve())
    pauses = []
    for number in range(options.rounds):
        if number == options.rounds - 2:
            story.lose_member()
        # Killed, frozen, frozen, killed: so each node has both fates.
        pauses.append(story.fail_over(frozen=number % 4 in (1, 2)))
    story.finish()
    writes = sum(client.writes for client in story.clients)
    print(f"{len(pauses)} fail-overs and {writes} acknowledged writes: no error, and none lost.")
    print(f"Pause: least {min(pauses):.1f} s, median {statistics.median(pauses):.1f} s, "
          f"most {max(pauses):.1f} s.")


if __name__ == "__main__":
    main()
