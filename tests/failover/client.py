"""A qemu client that writes round and round a range, never flushes, and checks all that was acknowledged."""

import subprocess
import threading
import time

BLOCKS, BLOCK_BYTES = 1500, 6 * 1024
PROMPT = "qemu-io> "


class Client(threading.Thread):
    """`setup` is a script that sets $key and $disk. Each block is checked before it is written again."""

    def __init__(self, number: int, setup: str) -> None:
        super().__init__(daemon=True)
        self.writes, self.longest_wait, self.error = 0, 0.0, ""
        self._start, self._stopping = number * BLOCKS * BLOCK_BYTES, False
        self._qemu = subprocess.Popen(
            ["bash", "-ec", f'{{ {setup} }} >/dev/null; '
                            'exec qemu-io --cache=writeback --object "$key" --image-opts "$disk"'],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert self._answer() == ""
        self.start()

    def _answer(self) -> str:
        assert self._qemu.stdout
        text = ""
        while not text.endswith(PROMPT):
            letter = self._qemu.stdout.read(1)
            assert letter, f"qemu-io exited: {text}"
            text += letter
        return text.removesuffix(PROMPT)

    def _ask(self, verb: str, write: int) -> None:
        lap, block = divmod(write, BLOCKS)
        command = f"{verb} -q -P {1 + (lap + block) % 255} {self._start + block * BLOCK_BYTES} {BLOCK_BYTES}"
        began = time.monotonic()
        print(command, file=self._qemu.stdin, flush=True)
        complaint = self._answer()
        assert not complaint, f"{command}: {complaint}"
        self.longest_wait = max(self.longest_wait, time.monotonic() - began)

    def run(self) -> None:
        try:
            while not self._stopping:
                if self.writes >= BLOCKS:
                    self._ask("read", self.writes - BLOCKS)
                self._ask("write", self.writes)
                self.writes += 1
                time.sleep(0.02)
            for write in range(max(self.writes - BLOCKS, 0), self.writes):
                self._ask("read", write)
        except (AssertionError, OSError) as error:
            self.error = str(error)

    def finish(self, timeout: float) -> None:
        self._stopping = True
        self.join(timeout)
        assert not self.is_alive() and not self.error, self.error or "a client is stuck"
