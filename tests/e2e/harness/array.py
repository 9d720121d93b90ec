"""An array in a folder of its own: config, members, stage, sockets and daemon."""

import json
import socket
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Optional, Sequence, Union

import nbd

from .daemon import Daemon
from .process import TIMEOUT, Result, kirkman, kirkman_json, wait_for

Table = dict[str, Any]

# Settings for the array that is quickest to make and start.
SMALL: Table = dict(code="parity:n=2", disks=3, file_size="16MiB", cache={"size": "8MiB"})


def toml_table(header: str, table: Table) -> str:
    """JSON's strings, numbers, booleans and lists are also TOML's. A value of None leaves its key out."""
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}\n"
             for key, value in table.items() if value is not None]
    return f"{header}\n{''.join(lines)}\n"


class Array:
    """Writes the config; nothing else happens until asked.

    `disks` is a count of files to make (d0.img, ...) or a list of paths and URIs. `cache`, `export` and
    `control` add to those tables, `tables` adds others (a list for [[domain]]), and any other keyword is a
    key of [array]. To change the config later, edit `settings` and call `write_config`.
    """

    def __init__(self, folder: Path, code: Optional[str] = "affine:q=3,n=2",
                 disks: Union[int, Sequence[object]] = 21, name: str = "tank", cache: Optional[Table] = None,
                 export: Optional[Table] = None, control: Optional[Table] = None,
                 tables: Optional[Table] = None, **keys: Any) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.config = folder / "array.toml"
        self.socket = folder / "nbd.sock"
        self.control_socket = folder / "control.sock"
        self.stage = folder / "stage"
        self.uri = f"nbd+unix:///?socket={self.socket}"
        paths = [f"d{i}.img" for i in range(disks)] if isinstance(disks, int) else list(map(str, disks))
        self.settings: Table = {
            "array": {"name": name, "disks": paths, "code": code, "file_size": "64MiB", **keys},
            "cache": {"directory": self.stage.name, **(cache or {})},
            "export": {"listen": [f"unix:{self.socket.name}"], **(export or {})},
            "control": {"socket": self.control_socket.name, "fault_injection": True, **(control or {})},
            **(tables or {}),
        }
        self.daemons: list[Daemon] = []
        self._clients: list[nbd.NBD] = []
        self.write_config()

    def write_config(self) -> None:
        text = ""
        for name, content in self.settings.items():
            if isinstance(content, list):
                text += "".join(toml_table(f"[[{name}]]", table) for table in content)
            else:
                text += toml_table(f"[{name}]", content)
        self.config.write_text(text)

    def disk(self, index: int) -> Path:
        """The file at this position in the config."""
        return self.folder / str(self.settings["array"]["disks"][index])

    # Commands

    def run(self, command: str, *arguments: object, **options: Any) -> Result:
        """`kirkman COMMAND CONFIG ARGUMENTS`, with the options of `process.run`."""
        return kirkman(command, self.config, *arguments, **options)

    def json(self, command: str, *arguments: object, **options: Any) -> Any:
        return kirkman_json(command, self.config, *arguments, **options)

    def create(self, *arguments: object) -> "Array":
        self.run("create", *arguments)
        return self

    def status(self) -> Any:
        return self.json("status", expect=None)

    def disk_states(self) -> list[str]:
        return [disk["state"] for disk in self.status()["disks"]]

    def wait_for_state(self, state: str) -> None:
        wait_for(lambda: self.status()["state"] == state, f"the array to be {state}")

    def wait_for_disk(self, index: int, state: str) -> None:
        wait_for(lambda: self.disk_states()[index] == state, f"disk {index} to be {state}")

    def fail(self, *disks: object) -> None:
        for disk in disks:
            self.run("fail", disk)

    def inject(self, disk: object, fault: str, **options: object) -> None:
        """Each keyword becomes an option: offset=4096 is `--offset 4096`."""
        flags = [word for name, value in options.items() for word in (f"--{name}", value)]
        self.run("inject", disk, fault, *flags)

    def scrub(self) -> Any:
        return self.json("scrub", "--wait", expect=None)

    def send(self, message: Table) -> socket.socket:
        """Makes a request on the control socket, and returns the connection without waiting."""
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(TIMEOUT)
        connection.connect(str(self.control_socket))
        connection.sendall(json.dumps(message).encode() + b"\n")
        return connection

    def request(self, message: Table) -> Any:
        """One exchange on the control socket."""
        with self.send(message) as connection, connection.makefile() as replies:
            return json.loads(replies.readline())

    # The daemon

    @property
    def daemon(self) -> Daemon:
        """The one started last."""
        return self.daemons[-1]

    def spawn(self, *arguments: object, **options: Any) -> Daemon:
        """Starts `serve` without waiting for it, with the options of Daemon."""
        self.daemons.append(Daemon(self.folder, [self.config, *arguments], **options))
        return self.daemon

    def serve(self, *arguments: object, **options: Any) -> "Array":
        daemon = self.spawn(*arguments, **options)
        assert daemon.started(), f"serve exited {daemon.process.returncode}\n{daemon.log}"
        return self

    def stop(self, expect: Optional[int] = 0) -> None:
        self.daemon.stop(expect)

    def kill(self) -> None:
        self.daemon.kill()

    def restart(self, *arguments: object) -> None:
        self.stop()
        self.serve(*arguments)

    def connect(self, uri: Optional[str] = None, strict: bool = True) -> nbd.NBD:
        """A new libnbd handle. Without `strict` it sends requests that it knows to be wrong."""
        client = nbd.NBD()
        client.add_meta_context(nbd.CONTEXT_BASE_ALLOCATION)
        if not strict:
            client.set_strict_mode(0)
        client.connect_uri(uri or self.uri)
        self._clients.append(client)
        return client

    def close(self) -> None:
        self._clients.clear()
        with ExitStack() as stack:
            for daemon in self.daemons:
                stack.callback(daemon.close)
