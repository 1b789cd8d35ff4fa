"""The command line."""

from __future__ import annotations

import sys
from typing import NoReturn

from . import hosts, program, scoreboard, witness

USAGE = """\
usage: python -m lrambo_casadi [--compare] script.py [ARGS ...]
       python -m lrambo_casadi [--compare] -m module [ARGS ...]"""
HELP = f"""\
{USAGE}

Runs a CasADi or Pyomo program with lrambo in Ipopt's place.

  --compare  also give each solve to the real Ipopt, and print a table of both at the end"""
# What Python itself exits with after a bad command line.
BAD_COMMAND = 2


def main(words: list[str]) -> None:
    """Everything after the name of the script or the module is the program's own."""
    compare = is_module = False
    while words and words[0].startswith("-") and not is_module:
        option, *words = words
        if option in ("-h", "--help"):
            print(HELP)
            return
        if option == "--compare":
            compare = True
        elif option.startswith("-m"):
            is_module = True
            words = words if option == "-m" else [option.removeprefix("-m"), *words]
        else:
            _refuse(f"unknown option '{option}'. The script's own arguments go after its name.")
    if not words:
        _refuse("name a script, or a module after -m.")
    try:
        start = (program.prepare_module if is_module else program.prepare_script)(words[0], words[1:])
    except OSError as error:
        _refuse(f"can't open file '{words[0]}': {error.strerror}.")
    hosts.take_ipopts_place()
    watching = witness.summon()
    if compare:
        scoreboard.keep()
    try:
        program.run(start)
    except BaseException as ending:
        if not isinstance(ending, SystemExit) or ending.code:
            watching.excuse()
        raise


def _refuse(reason: str) -> NoReturn:
    print(f"lrambo: {reason}\n{USAGE}", file=sys.stderr)
    sys.exit(BAD_COMMAND)
