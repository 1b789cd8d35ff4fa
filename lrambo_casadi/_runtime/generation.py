"""CasADi's C code for some Functions, as private functions that need nothing but libm."""

from __future__ import annotations

import re
from collections.abc import Mapping

import casadi as ca

from .._native.parts import GRAPHS, LOOP, codes, kinds_of, parts_of
from .._native.source import UNSAFE_NAME

TABLES = ("LinearInterpolant", "LinearInterpolantJac", "BSplineInterpolant")
SELF_CONTAINED = (*GRAPHS, LOOP, "MapSum", "Switch", *TABLES)
# Their code prints, or quotes the user's text.
TALKING = codes("MONITOR PRINTME ASSERTION")
HELPER = re.compile(r"^(?=(?:casadi_real|casadi_int|void|int) casadi_\w+\()", re.MULTILINE)
BEYOND_LIBM = re.compile(r"^#error.*|^#include <(?!math|string|float|limits).*|\bmalloc\(", re.MULTILINE)
PRIVATE = """#ifdef __GNUC__
#define CASADI_SYMBOL_EXPORT static __attribute__((unused))
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#else
#define CASADI_SYMBOL_EXPORT static
#endif
/* On long runs of arithmetic, GCC's higher levels take twice the time and gain nothing. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__clang__)
#pragma GCC push_options
#pragma GCC optimize("{level}")
#endif
"""
END_OF_PRIVATE = """#if defined(__GNUC__) && defined(__OPTIMIZE__) && !defined(__clang__)
#pragma GCC pop_options
#endif
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif
"""


class NoCode(Exception):
    """Says why a model cannot be written in C."""


def require_code(function: ca.Function) -> None:
    for part in parts_of(function):
        name, kind = part.name(), part.class_name()
        if kind not in SELF_CONTAINED:
            raise NoCode(
                f"'{name}' in it is a {kind.removesuffix('Internal')}, which is not plain arithmetic"
            )
        if kind in GRAPHS and TALKING.intersection(kinds_of(part)):
            raise NoCode(f"'{name}' in it has an assertion or prints")
        if UNSAFE_NAME.search("".join([name, *part.name_in(), *part.name_out()])):
            raise NoCode(f"an input or output of '{name}' has a name that could end a comment in C")


def private_code(functions: Mapping[str, ca.Function], longest_optimised: float) -> str:
    """Each under its key. Longer code than so many characters is to be compiled in haste. Raises NoCode."""
    generator = ca.CodeGenerator("kernels", {"verbose": False})
    try:
        for name, function in functions.items():
            symbols = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
            generator.add(ca.Function(name, symbols, function.call(symbols, True, False)))
        code = str(generator.dump())
    except RuntimeError as error:
        raise NoCode(f"CasADi cannot generate it: {str(error).splitlines()[-1]}") from error
    if found := BEYOND_LIBM.search(code):
        raise NoCode(f"CasADi's code for it has the line {found[0]!r}")
    level = "O1" if len(code) <= longest_optimised else "O0"
    return PRIVATE.format(level=level) + HELPER.sub("static inline ", code) + END_OF_PRIVATE
