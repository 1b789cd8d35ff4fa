"""However a program ends, its compiler ends too and leaves no file."""

import os
import subprocess
import sys

import psutil
import pytest
from support.native import needs_compiler, wait_until

pytestmark = needs_compiler
# It never ends, has a child that ignores SIGTERM, and writes a file of its own.
COMPILER = """#!/bin/sh
(trap '' TERM; exec sleep 600) &
echo > "$TMPDIR/partial.o"
echo $$ $! > "$PIDS.new"; mv "$PIDS.new" "$PIDS"
wait
"""
PROGRAM = """
import os, signal, time
from lrambo_casadi._native import compiler, jobs
job = jobs.Job(compiler.find_compiler(), b"")
while not os.path.exists(os.environ["PIDS"]):
    time.sleep(0.01)
"""
ENDINGS = {
    "return": "",
    "exception": "raise ValueError",
    "interrupt": "signal.default_int_handler(signal.SIGINT, None)",
    "terminate": "os.kill(os.getpid(), signal.SIGTERM)",
    "kill": "os.kill(os.getpid(), signal.SIGKILL)",
    "dropped": "del job; assert not os.listdir(os.environ['TMPDIR']); print('ok')",
    "a child outlives it": "os.read(0, 1) if os.fork() == 0 else os.kill(os.getpid(), signal.SIGKILL)",
    "a child ends first": "os.fork() or exit(); os.wait(); jobs.collect(); assert not job.ended; print('ok')",
    "too slow": "time.monotonic = lambda: 1e18; jobs.collect(); assert job.ended; print('ok')",
}


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("ending", ENDINGS)
def test_nothing_outlives_the_program(tmp_path, ending):
    compiler, pids, scratch = tmp_path / "compiler", tmp_path / "pids", tmp_path / "a $(b) 'c"
    compiler.write_text(COMPILER)
    compiler.chmod(0o700)
    scratch.mkdir()
    environment = os.environ | {"CC": str(compiler), "PIDS": str(pids), "TMPDIR": str(scratch)}
    command = [sys.executable, "-c", PROGRAM + ENDINGS[ending]]
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        program.wait(60)
        wait_until(lambda: all(is_gone(int(pid)) for pid in pids.read_text().split()))
        assert not list(scratch.iterdir())
        assert (b"ok" in program.communicate()[0]) == ("'ok'" in ENDINGS[ending])
