"""An NBD client that sends exactly what it is told to, right or wrong."""

import socket
import struct
from enum import IntEnum
from pathlib import Path
from typing import Union

from .process import TIMEOUT

GREETING = b"NBDMAGICIHAVEOPT\0\3"
REQUEST_MAGIC, SIMPLE_MAGIC, CHUNK_MAGIC = 0x25609513, 0x67446698, 0x668E33EF


class Option(IntEnum):
    EXPORT_NAME = 1
    ABORT = 2
    LIST = 3
    STARTTLS = 5
    INFO = 6
    GO = 7
    STRUCTURED_REPLY = 8
    LIST_META_CONTEXT = 9
    SET_META_CONTEXT = 10


class Answer(IntEnum):
    ACK = 1
    SERVER = 2
    INFO = 3
    META_CONTEXT = 4
    UNSUP = 0x80000001
    POLICY = 0x80000002
    INVALID = 0x80000003
    TLS_REQD = 0x80000005
    UNKNOWN = 0x80000006
    TOO_BIG = 0x80000009


class Command(IntEnum):
    READ = 0
    WRITE = 1
    DISC = 2
    FLUSH = 3
    TRIM = 4
    CACHE = 5
    WRITE_ZEROES = 6
    BLOCK_STATUS = 7


def string(text: bytes) -> bytes:
    return struct.pack(">I", len(text)) + text


def go_payload(name: bytes = b"", *wanted: int) -> bytes:
    return string(name) + struct.pack(f">H{len(wanted)}H", len(wanted), *wanted)


def context_payload(*queries: bytes, name: bytes = b"") -> bytes:
    return string(name) + struct.pack(">I", len(queries)) + b"".join(map(string, queries))


def option_bytes(code: int, payload: bytes = b"") -> bytes:
    return b"IHAVEOPT" + struct.pack(">I", code) + string(payload)


def request_bytes(command: int, offset: int = 0, length: int = 0, flags: int = 0, cookie: int = 1) -> bytes:
    return struct.pack(">IHHQQI", REQUEST_MAGIC, flags, command, cookie, offset, length)


class Wire:
    """Connects to a Unix socket, or to a port of 127.0.0.1 from `source`, and reads nothing yet."""

    def __init__(self, target: Union[Path, int], source: str = "127.0.0.1") -> None:
        if isinstance(target, int):
            self.socket = socket.create_connection(("127.0.0.1", target), TIMEOUT, (source, 0))
        else:
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.connect(str(target))
            self.socket.settimeout(TIMEOUT)
        self.size = 0

    def __del__(self) -> None:
        self.socket.close()

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def receive(self, length: int) -> bytes:
        data = bytearray()
        while len(data) < length:
            piece = self.socket.recv(length - len(data))
            assert piece, f"the server closed the connection after {len(data)} of {length} bytes"
            data += piece
        return bytes(data)

    def closed(self) -> bool:
        """Waits for the next byte; true if the end comes instead."""
        try:
            return self.socket.recv(1, socket.MSG_PEEK) == b""
        except ConnectionResetError:
            return True

    def greet(self, flags: int = 3) -> "Wire":
        assert self.receive(len(GREETING)) == GREETING
        self.send(struct.pack(">I", flags))
        return self

    def answers(self, code: int) -> list[tuple[int, bytes]]:
        """Every answer to one option, as its type and payload."""
        found: list[tuple[int, bytes]] = []
        while not found or found[-1][0] in (Answer.SERVER, Answer.INFO, Answer.META_CONTEXT):
            magic, echoed, kind, length = struct.unpack(">QIII", self.receive(20))
            assert (magic, echoed) == (0x3E889045565A9, code)
            found.append((kind, self.receive(length)))
        return found

    def option(self, code: int, payload: bytes = b"") -> list[tuple[int, bytes]]:
        self.send(option_bytes(code, payload))
        return self.answers(code)

    def verdict(self, code: int, payload: bytes = b"") -> int:
        return self.option(code, payload)[-1][0]

    def go(self) -> "Wire":
        (_, export), (verdict, _) = self.option(Option.GO, go_payload())
        assert verdict == Answer.ACK
        self.size = struct.unpack(">HQH", export)[1]
        return self

    def open(self, structured: bool = False) -> "Wire":
        """The whole handshake."""
        self.greet()
        assert not structured or self.verdict(Option.STRUCTURED_REPLY) == Answer.ACK
        return self.go()

    def reply(self, data_length: int = 0) -> tuple[int, bytes]:
        """A simple reply, or a single chunk: its error and its data."""
        start = self.receive(16)
        magic, error = struct.unpack(">II", start[:8])
        if magic == SIMPLE_MAGIC:
            return error, b"" if error else self.receive(data_length)
        magic, flags, kind = struct.unpack(">IHH", start[:8])
        assert (magic, flags) == (CHUNK_MAGIC, 1)
        payload = self.receive(struct.unpack(">I", self.receive(4))[0])
        if kind == 2:
            return 0, bytes(struct.unpack(">I", payload[8:])[0])
        return (struct.unpack(">I", payload[:4])[0], b"") if kind == 0x8001 else (0, payload[8:])

    def error_of(self, command: int, offset: int = 0, length: int = 0, flags: int = 0) -> int:
        """Sends one request, with a payload of 0xee if it is a write."""
        payload = b"\xee" * length if command == Command.WRITE else b""
        self.send(request_bytes(command, offset, length, flags) + payload)
        return self.reply(length if command == Command.READ else 0)[0]

    def read(self, offset: int, length: int) -> bytes:
        self.send(request_bytes(Command.READ, offset, length))
        error, data = self.reply(length)
        assert error == 0
        return data
