"""The cache gives back only whole libraries of the user's own, and stays small."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support.native import compiled, finished, multiply_by, needs_compiler

from lrambo_casadi._native import cache, jobs, source
from lrambo_casadi._native.compiler import find_compiler

pytestmark = needs_compiler
KEY = cache.digest(b"key")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a $(b) 'c"))
    return tmp_path / "a $(b) 'c" / "lrambo"


def test_the_key_is_the_source_and_the_compiler(folder):
    compiler, text = find_compiler(), source.generate(multiply_by(3))
    assert not finished(jobs.Job(compiler, text)).result.is_null() and folder.stat().st_mode & 0o777 == 0o700
    assert jobs.Job(compiler, text).result(2) == 6
    assert not jobs.Job(replace(compiler, identity=b"other"), text).ended
    assert compiled(multiply_by(4))(2) == 8


def test_a_truncated_file_is_replaced():
    path = cache.store(KEY, b"library")
    path.write_bytes(b"lib")
    assert cache.look_up(KEY) is None
    assert cache.store(KEY, b"library") == cache.look_up(KEY) == path


@pytest.mark.parametrize("place", ["file", "folder", "parent", "owner"])
def test_what_another_user_could_write_is_not_loaded(folder, monkeypatch, place):
    path = cache.store(KEY, b"library")
    if place == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    else:
        {"file": path, "folder": folder, "parent": folder.parent}[place].chmod(0o777)
    assert cache.look_up(KEY) is None


def test_code_is_compiled_without_a_safe_cache(folder):
    folder.mkdir(parents=True)
    folder.chmod(0o1777)
    assert compiled(multiply_by(3))(2) == 6 and not list(folder.iterdir())


@pytest.mark.parametrize(("limit", "value"), [("MOST_BYTES", 25), ("MOST_FILES", 2)])
def test_the_least_recently_used_goes_first(folder, monkeypatch, limit, value):
    monkeypatch.setattr(cache, limit, value)
    keys = [cache.digest(bytes(i)) for i in range(3)]
    for age, key in enumerate(keys[:2]):
        os.utime(cache.store(key, bytes(10)), (age, age))
    (folder / "notes.so").write_bytes(bytes(100))
    assert cache.look_up(keys[0]) and cache.store(keys[2], bytes(10))
    assert [bool(cache.look_up(key)) for key in keys] == [True, False, True] and (
        folder / "notes.so"
    ).exists()


def test_writers_at_once_leave_a_whole_file():
    library = bytes(2**20)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: cache.store(KEY, library), range(16)))
    assert cache.look_up(KEY).read_bytes() == library
