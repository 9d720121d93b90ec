"""Running a command on a terminal."""

import fcntl
import os
import pty
import re
import struct
import subprocess
import termios

from .process import TIMEOUT, binary, environment


def on_terminal(*arguments: object, columns: int = 80) -> str:
    """What `kirkman ARGUMENTS` prints on a terminal of that width, without its colours."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    process = subprocess.Popen([str(word) for word in (binary(), *arguments)], stdin=subprocess.DEVNULL,
                               stdout=theirs, env=environment({"TERM": "xterm"}))
    os.close(theirs)
    output = b""
    try:
        while True:
            output += os.read(ours, 65536)
    except OSError:  # the end
        os.close(ours)
    assert process.wait(TIMEOUT) >= 0
    return re.sub(r"\x1b\[\d+m", "", output.decode()).replace("\r\n", "\n")
