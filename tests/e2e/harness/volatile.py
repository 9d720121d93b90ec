"""An NBD server in memory, as awkward as a member may be: its cache can be lost, it refuses unaligned
requests, and trimmed blocks hold garbage."""

import errno
import random
import socket
import struct
import threading
from contextlib import suppress
from io import BufferedReader
from pathlib import Path

from .process import MIB

SECTOR, ALIGNMENT = 512, 4096
OPTION, OPTION_REPLY = struct.Struct(">8sII"), struct.Struct(">QIII")
REQUEST, REPLY = struct.Struct(">IHHQQI"), struct.Struct(">IIQ")
OPTION_REPLY_MAGIC, REPLY_MAGIC = 0x3e889045565a9, 0x67446698
FIXED_NEWSTYLE, OPTION_GO, REPLY_ACK, REPLY_INFO, REPLY_UNSUPPORTED = 1, 7, 1, 3, 1 << 31 | 1
HAS_FLAGS, SEND_FLUSH, SEND_FUA, SEND_TRIM = 1, 4, 8, 32
ROTATIONAL = 16
READ, WRITE, DISCONNECT, FLUSH, TRIM = range(5)
FLAG_FUA = 1


class VolatileServer:
    """Listens at `uri` until stopped. After `fail_next_flush` is set, one flush or FUA write fails, and
    everything unflushed is forgotten."""

    def __init__(self, path: Path, size: int = 16 * MIB, fua: bool = True, rotational: bool = False) -> None:
        self.uri = f"nbd+unix:///?socket={path}"
        self.fail_next_flush = False
        self.unaligned_requests = 0
        self._flags = HAS_FLAGS | SEND_FLUSH | SEND_TRIM | (SEND_FUA if fua else 0)
        self._flags |= ROTATIONAL if rotational else 0
        self._data = bytearray(size)
        self._durable: dict[int, bytes] = {}  # for each sector with an unflushed write
        self._lock = threading.Lock()
        self._connections: set[socket.socket] = set()
        self._reachable = True
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        self._listener.listen()
        threading.Thread(target=self._accept, daemon=True).start()

    @property
    def unflushed_sectors(self) -> int:
        return len(self._durable)

    def cut_power(self, chance_to_keep: float = 0.0, seed: int = 0) -> None:
        """Drops the connections and some unflushed sectors, and takes no connection until `restore_power`."""
        with self._lock:
            self._reachable = False
            for connection in self._connections:
                connection.shutdown(socket.SHUT_RDWR)
            self._connections.clear()
            self._forget(chance_to_keep, seed)

    def restore_power(self) -> None:
        self._reachable = True

    def stop(self) -> None:
        self.cut_power()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _forget(self, chance_to_keep: float = 0.0, seed: int = 0) -> None:
        draws = random.Random(seed)
        for offset, old in self._durable.items():
            if draws.random() >= chance_to_keep:
                self._data[offset:offset + SECTOR] = old
        self._durable.clear()

    def _store(self, offset: int, payload: bytes, durable: bool) -> None:
        for at in range(offset, offset + len(payload), SECTOR):
            if durable:
                self._durable.pop(at, None)
            elif at not in self._durable:
                self._durable[at] = bytes(self._data[at:at + SECTOR])
        self._data[offset:offset + len(payload)] = payload

    def _perform(self, command: int, fua: bool, offset: int, length: int, payload: bytes) -> int:
        if offset % ALIGNMENT or length % ALIGNMENT:
            self.unaligned_requests += 1
            return errno.EINVAL
        if (command == FLUSH or fua) and self.fail_next_flush:
            self.fail_next_flush = False
            self._forget()
            return errno.EIO
        if command == FLUSH:
            self._durable.clear()
        elif command != READ:
            self._store(offset, payload if command == WRITE else b"\xa5" * length, fua)
        return 0

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=(self._listener.accept()[0],), daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        with connection, connection.makefile("rb") as stream:
            with self._lock:
                if not self._reachable:
                    return
                self._connections.add(connection)
            with suppress(OSError, struct.error):
                self._shake_hands(connection, stream)
                self._transmit(connection, stream)
            with self._lock:
                self._connections.discard(connection)

    def _shake_hands(self, connection: socket.socket, stream: BufferedReader) -> None:
        def reply(kind: int, body: bytes = b"") -> None:
            connection.sendall(OPTION_REPLY.pack(OPTION_REPLY_MAGIC, option, kind, len(body)) + body)

        connection.sendall(b"NBDMAGICIHAVEOPT" + struct.pack(">H", FIXED_NEWSTYLE))
        stream.read(4)
        while True:
            _, option, length = OPTION.unpack(stream.read(OPTION.size))
            stream.read(length)
            if option == OPTION_GO:
                break
            reply(REPLY_UNSUPPORTED)
        reply(REPLY_INFO, struct.pack(">HQH", 0, len(self._data), self._flags))
        reply(REPLY_ACK)

    def _transmit(self, connection: socket.socket, stream: BufferedReader) -> None:
        while True:
            _, flags, command, cookie, offset, length = REQUEST.unpack(stream.read(REQUEST.size))
            payload = stream.read(length) if command == WRITE else b""
            with self._lock:
                cut_short = command == WRITE and len(payload) < length
                if command == DISCONNECT or cut_short or connection not in self._connections:
                    return
                error = self._perform(command, bool(flags & FLAG_FUA), offset, length, payload)
                data = self._data[offset:offset + length] if command == READ and not error else b""
            connection.sendall(REPLY.pack(REPLY_MAGIC, error, cookie) + data)
