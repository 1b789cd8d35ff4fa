"""Compiled libraries, in a folder that only the user can write.

A file is named by its key and by the digest of its own bytes, so one that is cut short, or that another
process is still writing, is never loaded. No file is changed once written, as a process may have it mapped.
"""

from __future__ import annotations

import hashlib
import os
import re
import stat
from contextlib import suppress
from pathlib import Path

MOST_BYTES, MOST_FILES = 100 * 2**20, 500
DIGEST_BYTES = 20
WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH
PRIVATE = stat.S_IRWXU
CACHED_NAME = re.compile(rf"[0-9a-f]{{{2 * DIGEST_BYTES}}}-[0-9a-f]+\.so")


def digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=DIGEST_BYTES).hexdigest()


def look_up(key: str) -> Path | None:
    with suppress(OSError):
        for path in _libraries(_folder()):
            if path.name.startswith(key) and _is_intact(path):
                os.utime(path)
                return path
    return None


def store(key: str, library: bytes) -> Path | None:
    """None if there is no safe place for it."""
    with suppress(OSError):
        path = _folder() / f"{key}-{digest(library)}.so"
        if not _is_intact(path):
            path.unlink(missing_ok=True)
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, PRIVATE), "wb") as file:
                file.write(library)
        _trim(path.parent)
        return path if path.exists() else None
    return None


def _folder() -> Path:
    """Raises OSError if another user could write it, or put another in its place."""
    base = os.environ.get("XDG_CACHE_HOME", "")
    base = base if os.path.isabs(base) else os.path.expanduser("~/.cache")
    if not os.path.isabs(base):
        raise FileNotFoundError(base)
    folder = Path(os.path.realpath(os.path.join(base, "lrambo")))
    for path in reversed((folder, *folder.parents)):
        if not path.exists():
            path.mkdir(PRIVATE, exist_ok=True)
        status = path.lstat()
        shared = status.st_mode & WRITABLE_BY_OTHERS and not status.st_mode & stat.S_ISVTX
        if shared or status.st_uid not in (0, os.geteuid()):
            raise PermissionError(path)
    if not _is_private(folder.lstat()):
        raise PermissionError(folder)
    return folder


def _libraries(folder: Path) -> list[Path]:
    return [folder / name for name in os.listdir(folder) if CACHED_NAME.fullmatch(name)]


def _is_private(status: os.stat_result) -> bool:
    return status.st_uid == os.geteuid() and not status.st_mode & WRITABLE_BY_OTHERS


def _is_intact(path: Path) -> bool:
    with suppress(OSError):
        status = path.lstat()
        plain = stat.S_ISREG(status.st_mode) and _is_private(status)
        return plain and path.stem.endswith(digest(path.read_bytes()))
    return False


def _trim(folder: Path) -> None:
    """Keep those that were used last."""
    files = []
    for path in _libraries(folder):
        with suppress(FileNotFoundError):
            status = path.lstat()
            files.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for count, (_, size, path) in enumerate(sorted(files, reverse=True), start=1):
        total += size
        if total > MOST_BYTES or count > MOST_FILES:
            path.unlink(missing_ok=True)
