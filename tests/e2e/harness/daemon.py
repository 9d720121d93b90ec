"""One `kirkman serve` process."""

import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import Any, Optional, Sequence

from .process import SANITIZER_REPORT, TIMEOUT, binary, environment, wait_for


class Daemon:
    """Starts at once. Readiness is learnt as systemd learns it; `notifications` has every line sent."""

    def __init__(self, folder: Path, arguments: Sequence[object], env: Optional[dict[str, str]] = None,
                 wrapper: Sequence[object] = (), **options: Any) -> None:
        self.notifications: list[str] = []
        self._expected_status: Optional[int] = None
        with tempfile.NamedTemporaryFile(dir=folder, prefix="serve-", suffix=".log", delete=False) as log:
            self.log_path = Path(log.name)
            notify_path = str(self.log_path.with_suffix(".notify"))
            self._notify = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._notify.bind(notify_path)
            self.process = subprocess.Popen(
                [str(word) for word in (*wrapper, binary(), "serve", *arguments)],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env=environment({"NOTIFY_SOCKET": notify_path, **(env or {})}), **options)
        self.pid = self.process.pid
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        while message := self._notify.recv(65536):
            self.notifications += message.decode(errors="backslashreplace").splitlines()

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="backslashreplace")

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def started(self) -> bool:
        """Waits until it is ready (True) or has refused to start (False)."""
        wait_for(lambda: "READY=1" in self.notifications or not self.running, "the daemon to start")
        if "READY=1" in self.notifications:
            return True
        self.wait()
        return False

    def wait_for_log(self, text: str) -> None:
        wait_for(lambda: text in self.log or not self.running, f"{text!r} in the log")
        assert text in self.log, f"the daemon exited without logging {text!r}\n{self.log}"

    def send_signal(self, number: int) -> None:
        self.process.send_signal(number)

    def wait(self) -> int:
        """Waits for an exit that the test expects, and returns its status. A crash is never expected."""
        status = self.process.wait(TIMEOUT)
        assert status >= 0 or status == self._expected_status, f"died of signal {-status}\n{self.log}"
        self._expected_status = status
        return status

    def stop(self, expect: Optional[int] = 0) -> int:
        assert self.running, f"the daemon had already exited {self.process.returncode}\n{self.log}"
        self.send_signal(signal.SIGTERM)
        self.send_signal(signal.SIGCONT)
        status = self.wait()
        assert expect is None or status == expect, f"the daemon exited {status}\n{self.log}"
        return status

    def kill(self, wait: bool = True, number: int = signal.SIGKILL) -> None:
        assert self.running, f"the daemon had already exited {self.process.returncode}\n{self.log}"
        self._expected_status = -number
        self.send_signal(number)
        if wait:
            self.wait()

    def close(self) -> None:
        """Stops it if need be, which lets the leak checker run, and fails on a crash or a report."""
        try:
            if self.running:
                self.stop(expect=None)
            status = self.process.returncode
            assert status == self._expected_status, f"the daemon exited {status} unasked\n{self.log}"
            assert not SANITIZER_REPORT.search(self.log), self.log
        finally:
            self.process.kill()
            self.process.wait()
            self._notify.shutdown(socket.SHUT_RDWR)
            self._listener.join()
            self._notify.close()
