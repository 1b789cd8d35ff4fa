"""Run the code blocks of a page of the manual, from top to bottom: python docs/blocks.py [--record] PAGE

The words after a block's opening fence say what becomes of it:

    python, sh    is run in a temporary folder; the Python blocks of a page share their variables
    file=NAME     is written to that file, for the blocks after it
    sh install    makes a virtual environment, which is left to .ci/run and .ci/packaging
    text output   is what the block before printed, and its numbers must agree to three digits
    text log      is what the block before printed, and only its statuses must agree

`--record` writes the last two kinds anew, and saves beside the page the plots that it shows.
"""

import ast
import contextlib
import importlib.util
import io
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import types
from dataclasses import dataclass
from pathlib import Path

FENCED = re.compile(r"^( *)```(.*)\n((?:.*\n)*?)\1```", re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")
STATUS = re.compile(r"\b[A-Z][a-z]+(?:_[A-Z][A-Za-z]+)+\b")
OPTIONAL = {"dask", "do_mpc", "idaes", "jax", "matplotlib", "networkx", "pandas", "rockit", "torch"}
# The exit code when every block has passed, except those that lack an optional package.
INCOMPLETE = 77


@dataclass(frozen=True)
class Block:
    words: list[str]
    text: str
    lines_before: int
    span: tuple[int, int]

    @property
    def file(self) -> str | None:
        return next((word.removeprefix("file=") for word in self.words if word.startswith("file=")), None)

    @property
    def runs(self) -> bool:
        return self.words in (["python"], ["sh"])


def blocks_of(page: str) -> list[Block]:
    return [
        Block(found[2].split(), textwrap.dedent(found[3]), page.count("\n", 0, found.start(3)), found.span(3))
        for found in FENCED.finditer(page)
    ]


def absent_packages(code: str) -> list[str]:
    """The optional ones that it imports, and the C compiler if it names that."""
    modules = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules.append(node.module or "")
    packages = {module.partition(".")[0] for module in modules} & OPTIONAL
    absent = sorted(package for package in packages if importlib.util.find_spec(package) is None)
    return [*absent, "cc"] if '"cc"' in code and shutil.which("cc") is None else absent


def agrees(kind: str, shown: str, printed: str) -> bool:
    if kind == "log":
        return STATUS.findall(shown) == STATUS.findall(printed)
    ours, theirs = NUMBER.split(shown), NUMBER.split(printed)
    return [text.split() for text in ours[::2]] == [text.split() for text in theirs[::2]] and all(
        math.isclose(float(a), float(b), rel_tol=2e-3, abs_tol=1.5 * last_place(a))
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def last_place(number: str) -> float:
    """By which rounding may change a number with decimals."""
    return 10.0 ** -len(number.partition(".")[2]) if "." in number and "e" not in number else 0.0


def run(block: Block, page: Path, variables: dict) -> str:
    """What the block prints. A traceback names the line in the page."""
    if block.words == ["sh"]:
        script = f'python() {{ {shlex.quote(sys.executable)} "$@"; }}\n{block.text}'
        return subprocess.run(["sh", "-ec", script], stdout=subprocess.PIPE, text=True, check=True).stdout
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile("\n" * block.lines_before + block.text, page, "exec"), variables)
    return printed.getvalue()


def run_page(page: Path, record: bool) -> int:
    text = page.read_text(encoding="utf-8")
    script = sys.modules["__main__"] = types.ModuleType("__main__")
    printed, recorded, code = None, [], 0
    for block in blocks_of(text):
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
        elif block.words == ["python"] and (absent := absent_packages(block.text)):
            print(f"{page.name}, line {block.lines_before}, needs {', '.join(absent)}.")
            printed, code = None, INCOMPLETE
        elif block.runs:
            printed = run(block, page, vars(script)).strip("\n") + "\n"
        elif block.words in (["text", "output"], ["text", "log"]) and printed is not None:
            recorded.append((block.span, printed))
            if not (record or agrees(block.words[1], block.text, printed)):
                raise SystemExit(f"{page.name}, line {block.lines_before}, should show:\n{printed}")
    if record:
        for (start, end), printed in reversed(recorded):
            text = text[:start] + printed + text[end:]
        page.write_text(text, encoding="utf-8")
        for plot in Path().glob("*.png"):
            if f"]({plot.name})" in text:
                shutil.copy(plot, page.parent)
    return code


if __name__ == "__main__":
    *flags, name = sys.argv[1:]
    path, home = Path(name).resolve(), os.getcwd()
    os.environ["MPLBACKEND"] = "Agg"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.path[0] = folder
        try:
            sys.exit(run_page(path, record=flags == ["--record"]))
        finally:
            os.chdir(home)
