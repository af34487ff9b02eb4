"""Hamlib's real `rotctld` on loopback, with its dummy rotator, which turns at 6°/s."""

import os
import shutil
import socket
import subprocess
import time

import pytest

needs_rotctld = pytest.mark.skipif(
    not (shutil.which("rotctld") or os.environ.get("CI")), reason="install libhamlib-utils"
)


class DummyRotator:
    """Its port is held from the start, so that nothing else answers there while it is stopped."""

    def __init__(self, settings=""):
        self._settings = ["-C", settings] if settings else []
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._holder.bind(("127.0.0.1", 0))
        self.port = self._holder.getsockname()[1]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self._holder.close()

    def start(self):
        command = ["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(self.port), *self._settings]
        self.process = subprocess.Popen(command)
        for _ in range(600):
            try:
                return self.position()
            except ConnectionRefusedError:
                time.sleep(0.05)
        raise AssertionError("rotctld did not start")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def position(self):
        """By the plain protocol, which the package does not use."""
        with socket.create_connection(("127.0.0.1", self.port), 30) as link:
            link.sendall(b"p\n")
            with link.makefile() as answers:
                return float(answers.readline()), float(answers.readline())
