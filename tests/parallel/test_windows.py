"""The branches for Windows, against stand-ins for what that system has and lacks."""

import ctypes
import os
import signal
import sys
from types import SimpleNamespace

from pixmeld.parallel import processes
from pixmeld.pipeline import memory


def test_a_death_is_explained_without_sigkill(monkeypatch):
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.delattr(signal, "SIGKILL", raising=False)
    assert processes._cause_of_death(-15) == "its process ended with status -15"


def test_memory_is_probed_without_sysconf(monkeypatch):
    def fill(status):
        assert bytes(status)[:4] == (64).to_bytes(4, sys.byteorder)
        assert ctypes.sizeof(status) == 64
        ctypes.memmove(ctypes.byref(status, 8), (1 << 28).to_bytes(8, sys.byteorder), 8)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert memory.usable_memory() == 0.75 * (1 << 28)
