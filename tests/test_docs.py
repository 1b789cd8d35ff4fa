"""Each page's Python blocks run from top to bottom, in a process of their own."""

import os
import re
import subprocess
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^( *)```(?:python|py)\b.*\n((?:.*\n)*?)\1```", re.MULTILINE)
TIMEOUT_SECONDS = 600
OPTIONAL = ("jax",)  # a block that imports one of these runs only where it is installed


def script_of(page):
    """The blocks on the lines that they have in the page, so that a traceback names the right one."""
    lines = []
    for block in BLOCK.finditer(page):
        if any(f"import {name}" in block[2] and not find_spec(name) for name in OPTIONAL):
            continue
        lines += [""] * (page.count("\n", 0, block.start(2)) - len(lines))
        lines += textwrap.dedent(block[2]).splitlines()
    return "\n".join(lines)


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = {path.name: script for path in PAGES if (script := script_of(path.read_text(encoding="utf-8")))}


def test_blocks_are_found_and_keep_their_lines():
    page = "Text\n```python\na = 1\n```\n```text\nb\n```\n- Item\n  ```python\n  c = 2\n  ```\n"
    assert script_of(page).split("\n") == ["", "", "a = 1", *[""] * 6, "c = 2"]
    assert {"casadi.md", "pyomo.md", "compare.md"} <= SCRIPTS.keys()


@pytest.mark.parametrize("name", SCRIPTS)
def test_page_runs(name, tmp_path):
    script = tmp_path / f"{name}.py"
    script.write_text(SCRIPTS[name], encoding="utf-8")
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=TIMEOUT_SECONDS,
    )
    assert done.returncode == 0, done.stdout + done.stderr
