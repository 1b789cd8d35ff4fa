"""The manual's code runs and prints what it shows, and its links lead somewhere."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RUNNER = ROOT / "docs" / "blocks.py"
blocks = runpy.run_path(str(RUNNER))
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
}
BLOCKS = {name: blocks["blocks_of"](text) for name, text in PAGES.items()}
TIMEOUT_SECONDS = 600


def run(page):
    command = [sys.executable, RUNNER, page]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)


@pytest.mark.parametrize("name", [name for name in PAGES if any(block.runs for block in BLOCKS[name])])
def test_page_runs(name):
    done = run(ROOT / name)
    if done.returncode == blocks["INCOMPLETE"]:
        pytest.skip(f"The other blocks have passed, but {done.stdout}")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", PAGES)
def test_no_block_escapes(name):
    for block in BLOCKS[name]:
        installs = block.words == ["sh", "install"] and block.text.startswith("python3 -m venv")
        assert block.runs or block.file or installs or block.words[:1] == ["text"], block


def test_the_readmes_commands_are_those_of_ci():
    scripts = "".join((ROOT / ".ci" / name).read_text(encoding="utf-8") for name in ("run", "packaging"))
    _, tests = (block.text for block in BLOCKS["README.md"] if "install" in block.words)
    assert tests.replace(" && ", "\n") in scripts and "quick_start.py" in scripts


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Text\n- Item\n  ```python\n  a = 1\n  ```\n```python\na.b\n```\n", 'page.md", line 7'),
        ("```python\nprint(1.25)\n```\n```text output\n1.35\n```\n", "should show:\n1.25"),
        ("```python\nprint('Internal_Error')\n```\n```text log\nSolve_Succeeded\n```\n", "should show"),
        ("```python file=a.py\nraise SystemExit(3)\n```\n```sh\npython a.py\n```\n", "exit status 3"),
        ("```python\nimport not_an_optional_package\n```\n", "ModuleNotFoundError"),
    ],
)
def test_a_wrong_page_fails(text, complaint, tmp_path):
    (tmp_path / "page.md").write_text(text, encoding="utf-8")
    done = run(tmp_path / "page.md")
    assert done.returncode == 1 and complaint in done.stderr


def prose(name):
    return blocks["FENCED"].sub("", PAGES[name])


def anchors(name):
    """As GitHub derives them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(name), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(name):
    """Each local target as a path from the root, and its anchor."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(name))):
        if "://" not in target:
            file, _, anchor = target.partition("#")
            path = ((ROOT / name).parent / file).resolve() if file else (ROOT / name).resolve()
            yield path.relative_to(ROOT.resolve()).as_posix(), anchor


@pytest.mark.parametrize("name", PAGES)
def test_links_resolve(name):
    broken = [
        (path, anchor)
        for path, anchor in links(name)
        if not (ROOT / path).exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_index_lists_every_page():
    assert PAGES.keys() - {path for path, _ in links("docs/README.md")} == {"docs/README.md"}


def test_every_plot_is_shown():
    shown = {path for name in PAGES for path, _ in links(name)}
    assert {f"docs/{path.name}" for path in (ROOT / "docs").glob("*.png")} <= shown
