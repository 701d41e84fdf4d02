"""Makes a process that a test starts misbehave as it opens a file with a certain name."""

import errno
import os
import signal
import sys
import time
from pathlib import Path


def _on_event(event, arguments):
    if event != "open" or not isinstance(arguments[0], str | os.PathLike):
        return
    path = Path(arguments[0])
    if path.parent.name == "poison":
        os.kill(os.getpid(), signal.SIGKILL)
    if path.name.startswith(".full-disk."):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    # A scene's gate holds its worker, after saying which that is, until the test removes it.
    gate = path.with_name("gate")
    if path.suffix == ".png" and gate.exists():
        gate.write_text(str(os.getpid()))
        while gate.exists():
            time.sleep(0.02)


sys.addaudithook(_on_event)
