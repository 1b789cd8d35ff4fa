"""Ipopt's option files: names and values apart by white space, and comments from # on."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from .ipopt import ALIASES, not_yet_announced, read_value, suggestion
from .ipopt_table import NUMERIC_OPTIONS, PATH_OPTIONS, is_ipopt_option

FILE_OPTION = "option_file_name"
DEFAULT_FILE = "ipopt.opt"

# The mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Straight quotes, and the curly ones that word processors make of them.
_QUOTES = {'"': '"', "'": "'", "\u201c": "\u201d", "\u2018": "\u2019"}
_QUOTED = "|".join(f"{opening}[^{closing}]*{closing}" for opening, closing in _QUOTES.items())
_TOKEN = re.compile(rf"{_QUOTED}|#.*|\S+")
_LINE_END = re.compile(r"\r\n|\r|\n")


class _Token(NamedTuple):
    line: int
    text: str


class _BadLineError(ValueError):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(f"line {line}: {reason}")


def file_options(
    given: Mapping[str, object], read_default: bool, warn: Callable[[str], object]
) -> dict[str, object]:
    """Those of the file that `given` names, or else of ipopt.opt. As with Ipopt, a file may be missing."""
    named = FILE_OPTION in given
    path = read_value(FILE_OPTION, given[FILE_OPTION]) if named else DEFAULT_FILE if read_default else ""
    if not path:
        return {}
    try:
        content = Path(path).read_bytes()
    except FileNotFoundError:
        if named and not_yet_announced([f"{FILE_OPTION}={path}"]):
            warn(f"lrambo: the option file '{path}' does not exist, so no options are read from it.")
        return {}
    except OSError as error:
        raise ValueError(f"lrambo: the option file '{path}' cannot be read: {error.strerror}.") from None
    try:
        return _parse(_decode(content))
    except _BadLineError as error:
        raise ValueError(f"lrambo: the option file '{path}', {error}") from None


def _decode(content: bytes) -> str:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return content.decode(encoding, errors="replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _parse(text: str) -> dict[str, object]:
    """Of two values for one option the first holds, as with Ipopt."""
    options: dict[str, object] = {}
    tokens = _tokens(text)
    for token in tokens:
        name = _name(token)
        value = next(tokens, None)
        # Ipopt lets a value stand on a later line, but an option's name there means that it is missing.
        if value is None or (value.line > token.line and is_ipopt_option(value.text.lower())):
            raise _BadLineError(token.line, f"'{name}' has no value.")
        options.setdefault(ALIASES.get(name, name), _value(name, value))
    options.pop(FILE_OPTION, None)  # Ipopt does not go on to a second file.
    return options


def _tokens(text: str) -> Iterator[_Token]:
    """Without comments and quotes. A # within the name of a file belongs to that name."""
    previous = ""
    for number, line in enumerate(_LINE_END.split(text.replace("\ufeff", "")), 1):
        for word in _TOKEN.findall(line):
            comment = word.startswith("#")
            if word[0] in _QUOTES:
                if len(word) == 1 or word[-1] != _QUOTES[word[0]]:
                    raise _BadLineError(number, "a quotation mark is not closed.")
                word = word[1:-1]
            elif comment or previous not in PATH_OPTIONS:
                word, comment, _ = word.partition("#")
            if word or not comment:
                previous = word.lower()
                yield _Token(number, word)
            if comment:
                break


def _name(token: _Token) -> str:
    name = token.text.lower()
    if "=" in name:
        raise _BadLineError(token.line, "part the name from the value by a space, not by '='.")
    if not is_ipopt_option(name):
        raise _BadLineError(token.line, f"{token.text!r} is no option of Ipopt.{suggestion(name)}")
    return name


def _value(name: str, token: _Token) -> object:
    if token.text.startswith("="):
        raise _BadLineError(token.line, "part the name from the value by a space, not by '='.")
    try:
        value = read_value(name, token.text)
    except ValueError as error:
        raise _BadLineError(token.line, str(error).removeprefix("lrambo: ")) from None
    if name in NUMERIC_OPTIONS and (isinstance(value, str) or math.isnan(value)):
        raise _BadLineError(token.line, f"option '{name}' must be a number, not {token.text!r}.")
    return value
