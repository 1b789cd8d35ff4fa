"""The system's C compiler, and one run of it that cannot outlive this process."""

from __future__ import annotations

import os
import platform
import secrets
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

NAMES = ("cc", "gcc", "clang")
# No fused or reordered arithmetic, and no call of libm that the compiler folds or replaces.
FAITHFUL = ("-Og", "-fno-fast-math", "-ffp-contract=off", "-fno-builtin")
FLAGS = ("-w", "-pipe", "-shared", "-fPIC")
SHELL = "/bin/sh"
# The guard leads a process group. Its input is the source, and its output a socket that only we hold: it
# sends the compiler's status there, and cleans up when the socket closes, however this process has ended.
GUARD = """
folder=$1; shift
finish() {
    trap '' TERM; kill -s TERM 0
    command -p rm -rf -- "$folder" || command -p rm -rf -- "$folder"
    kill -s KILL 0
}
trap finish HUP INT TERM
command -p mkdir -m 700 -- "$folder" || exit
exec 3<&0
{ cd -- "$folder" && TMPDIR=$folder "$@" <&3 >/dev/null; echo $?; } &
read -r line <&1
finish
"""
LIBRARY = "kernel.so"
CLEANUP_SECONDS = 5.0  # that we wait for the guard, which goes on without us


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]
    identity: bytes  # changes when the compiler does


def find_compiler(optimisation: tuple[str, ...] = FAITHFUL) -> Compiler | None:
    """The one that `CC` names, or else the system's."""
    if os.name != "posix" or not os.access(SHELL, os.X_OK):
        return None
    named = shlex.split(os.environ.get("CC", ""))
    path = next(filter(None, map(shutil.which, named[:1] or NAMES)), None)
    if path is None or _is_installer(path):
        return None
    command = (os.path.abspath(path), *named[1:], *optimisation, *FLAGS, "-x", "c", "-", "-o", LIBRARY, "-lm")
    status = os.stat(path)
    identity = (command, status.st_size, status.st_mtime_ns, sys.platform, platform.machine())
    return Compiler(command, ascii(identity).encode())


def _is_installer(path: str) -> bool:
    """Without the developer tools, the compilers of macOS open a dialogue that offers them."""
    if sys.platform != "darwin" or not path.startswith("/usr/bin/"):
        return False
    return subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True, check=False).returncode != 0


class Compilation:
    """Starts at once. `library` exists from a successful end until `close`."""

    def __init__(self, compiler: Compiler, source: bytes) -> None:
        folder = Path(tempfile.gettempdir()).absolute() / f"lrambo-{secrets.token_hex()}"
        self.library = folder / LIBRARY
        self._line, far_end = socket.socketpair()
        try:
            with far_end, tempfile.TemporaryFile() as text:
                text.write(source)
                text.seek(0)
                self._guard = subprocess.Popen(
                    [SHELL, "-c", GUARD, "lrambo", str(folder), *compiler.command],
                    stdin=text,
                    stdout=far_end.fileno(),
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
        except BaseException:
            self._line.close()
            raise
        self._line.setblocking(False)

    def succeeded(self) -> bool | None:
        """None while the compiler runs."""
        try:
            return self._line.recv(1, socket.MSG_PEEK) == b"0"
        except BlockingIOError:
            return None

    def close(self) -> None:
        with suppress(OSError):
            self._line.shutdown(socket.SHUT_RDWR)
        self._line.close()
        with suppress(subprocess.TimeoutExpired):
            self._guard.wait(CLEANUP_SECONDS)

    def disown(self) -> None:
        """In a forked child, which must neither keep the parent's compiler alive nor end it."""
        self._line.close()
        self._guard.returncode = 0
