"""One C file with the kernels, the runtime, the tables and CasADi's interface to its functions."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import Any

import casadi as ca
import numpy as np

from .generation import private_code
from .problem import Problem, Rows
from .records import CONSTANTS, RECORDS, Code

FILES = (
    "types.h",
    "model.c",
    "statement.c",
    "scaling.c",
    "kkt.c",
    "qp.c",
    "termination.c",
    "sqp.c",
    "entry.c",
)
WITH_CLOCKS = "#ifndef _POSIX_C_SOURCE\n#define _POSIX_C_SOURCE 199309L\n#endif\n"
PUBLIC = """#if defined(_WIN32) || defined(__CYGWIN__)
#define LRAMBO_PUBLIC __declspec(dllexport)
#else
#define LRAMBO_PUBLIC
#endif
"""
PARAMETERS = "const double **arg, double **res, long long *iw, double *w"
WORK = ("sz_arg", "sz_res", "sz_iw", "sz_w")
PLAIN_CHARACTER = re.compile(rb"[\w .:-]")
NUMBERS_PER_LINE = 16


@dataclass(frozen=True)
class Signature:
    """A function of the file. `body` is its C code, and `work` the lengths of arg, res, iw and w."""

    name: str
    inputs: Sequence[tuple[str, ca.Sparsity]]
    outputs: Sequence[tuple[str, ca.Sparsity]]
    work: Sequence[int]
    body: str
    defaults: Sequence[float] = field(default_factory=list)


class Source:
    """Raises NoCode. Its functions may call `solve`, the `helpers`, and the clocks if it has any."""

    def __init__(
        self,
        problem: Problem,
        helpers: Mapping[str, ca.Function],
        with_clocks: bool,
        longest_optimised: float = math.inf,
    ) -> None:
        self._problem, self._with_clocks = problem, with_clocks
        self._tables: list[str] = []
        self._kernels = dict(helpers)
        self._next_constant = problem.n + problem.parameters
        fields = {
            "n": problem.n,
            "parameters": problem.parameters,
            "constant_count": len(problem.constants),
            "hessian_entries": len(problem.hessian_row),
            "widest": problem.widest,
            "constants": self.table(problem.constants, "double"),
            "general": self._rows(problem.general, problem.second_places),
            "simple": self._rows(problem.simple, [()] * len(problem.simple.kernels)),
            "hessian_row": self.table(problem.hessian_row),
            "hessian_column": self.table(problem.hessian_column),
            "elimination": _struct({name: self.table(each) for name, each in problem.elimination.items()}),
        }
        self._tables.append(f"static const Problem the_problem = {_struct(fields)};\n")
        self.kernel_code = private_code(self._kernels, longest_optimised)

    def table(self, values: Any, kind: str = "int") -> str:
        """Its name. C has no empty arrays."""
        name, entries = f"table_{len(self._tables)}", np.ravel(values).tolist() or [0]
        words = list(map(number if kind == "double" else str, entries))
        lines = (", ".join(words[i : i + NUMBERS_PER_LINE]) for i in range(0, len(words), NUMBERS_PER_LINE))
        self._tables.append(f"static const {kind} {name}[] = {{\n" + ",\n".join(lines) + "};\n")
        return name

    def _rows(self, rows: Rows, second_places: Sequence[Any]) -> str:
        elements = []
        for kernels, first, second in zip(rows.kernels, rows.first_places, second_places, strict=True):
            element, fields = kernels.element, dict[str, Any]()
            for kind, function in kernels.functions.items():
                fields[kind] = f"kernel_{len(self._kernels)}_{kind}"
                self._kernels[fields[kind]] = function
            constants = self._next_constant + np.arange(element.constants.size).reshape(
                element.constants.shape
            )
            self._next_constant += constants.size
            sources = np.hstack((element.variables, self._problem.n + element.parameters, constants))
            fields |= {
                "calls": len(sources),
                "arguments": sources.shape[1],
                "variables": element.variables.shape[1],
                "parameters": element.parameters.shape[1],
                "outputs": element.rows.shape[1],
                "first_entries": first.shape[1],
                "second_entries": kernels.second_entries[0].shape[1],
                "sources": self.table(sources),
                "rows": self.table(element.rows),
                "first_places": self.table(first),
                "second_places": self.table(second),
            }
            elements.append(_struct(fields))
        tables = {name: self.table(getattr(rows, name)) for name in ("row_start", "column", "stated")}
        if elements:
            tables["elements"] = self.table(elements, "Element")
        return _struct({"rows": len(rows.stated), "element_count": len(elements), **tables})

    def text(self, signatures: Sequence[Signature], preface: str = "") -> str:
        bodies, interface = [], []
        for index, signature in enumerate(signatures):
            body = textwrap.indent(signature.body.strip(), "    ")
            bodies.append(f"static int lrambo_body_{index}({PARAMETERS}) {{\n{body}\n}}\n")
            interface += self._interface(signature, f"lrambo_body_{index}")
        runtime = [_declarations(), *map(_read, FILES), *[_read("clocks.c")] * self._with_clocks]
        private = "\n".join([self.kernel_code, *runtime, *self._tables, *bodies])
        # The user's name for a function may be one that the runtime has too.
        taken = [name for name, _, _ in interface if re.search(rf"\b{name}\b", private)]
        includes = "".join(
            f"#include <{name}.h>\n" for name in ("math", "string", *["time"] * self._with_clocks)
        )
        return "".join([
            preface,
            WITH_CLOCKS * self._with_clocks,
            includes,
            *(f"#define {name} lrambo_own_{name}\n" for name in taken),
            private,
            *(f"#undef {name}\n" for name in taken),
            PUBLIC,
            *(f"LRAMBO_PUBLIC {head} {{ {body} }}\n" for _, head, body in interface),
        ])  # fmt: skip

    def _interface(self, signature: Signature, body: str) -> list[tuple[str, str, str]]:
        """The name, the head and the body of each function that CasADi's convention asks for."""
        functions = []

        def add(result: str, suffix: str, parameters: str, code: str) -> None:
            name = signature.name + suffix
            functions.append((name, f"{result} {name}({parameters})", code))

        def add_choice(result: str, suffix: str, values: Sequence[str]) -> None:
            cases = "".join(f"case {index}: return {value}; " for index, value in enumerate(values))
            add(result, suffix, "long long i", f"switch (i) {{ {cases}default: return 0; }}")

        add("int", "", f"{PARAMETERS}, int mem", f"(void)mem; return {body}(arg, res, iw, w);")
        for side, ports in (("in", signature.inputs), ("out", signature.outputs)):
            add("long long", f"_n_{side}", "void", f"return {len(ports)};")
            add_choice("const char *", f"_name_{side}", [string(name) for name, _ in ports])
            patterns = [self.table(sparsity.compress(), "long long") for _, sparsity in ports]
            add_choice("const long long *", f"_sparsity_{side}", patterns)
        add_choice("double", "_default_in", list(map(number, signature.defaults)))
        stores = "".join(
            f"if ({key}) *{key} = {size}; " for key, size in zip(WORK, signature.work, strict=True)
        )
        add("int", "_work", ", ".join(f"long long *{key}" for key in WORK), f"{stores}return 0;")
        for suffix in ("_incref", "_decref"):
            add("void", suffix, "void", "")
        add("int", "_checkout", "void", "return 0;")
        add("void", "_release", "int mem", "(void)mem;")
        return functions


def number(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    return repr(float(value)).replace("inf", "INFINITY")


def string(text: str) -> str:
    """A literal that holds the text, whatever its characters."""
    pieces = (bytes([each]) for each in text.encode())
    return '"' + "".join(b.decode() if PLAIN_CHARACTER.match(b) else f"\\{ord(b):03o}" for b in pieces) + '"'


def _struct(fields: Mapping[str, object]) -> str:
    return "{" + ", ".join(f".{name} = {value}" for name, value in fields.items()) + "}"


def _declarations() -> str:
    lines = [f"#define {name} {value!r}" for name, value in CONSTANTS.items()]
    lines += [f"typedef struct {{ double {', '.join(fields)}; }} {name};" for name, fields in RECORDS.items()]
    lines.append(f"typedef enum {{ {', '.join(f'{code.name} = {code.value}' for code in Code)} }} Status;\n")
    return "\n".join(lines)


@cache
def _read(name: str) -> str:
    return (resources.files(__package__) / "c" / name).read_text(encoding="utf-8")
