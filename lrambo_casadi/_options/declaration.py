"""Every option, declared once: name, type, range, default and one line of help."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from .._lazy import lazy
from .._vectors import EPSILON
from .combinations import DENSE_HESSIANS, STORED_JACOBIAN_METHODS, combine

TRUE_WORDS = ("yes", "true", "on", "1")
FALSE_WORDS = ("no", "false", "off", "0")
MAX_MEMORY = 100
IPOPT_ACCEPTABLE_ITER = 15
# Share of the size of its terms by which a value that a host checks may exceed `violation_tol`: the solver's
# allowance for rounding, and the host's own evaluation.
VIOLATION_ROUNDING = 32 * EPSILON
CHOICES_OF_ALTERNATIVES = (
    "initial_gamma",
    "merit",
    "line_search",
    "mixed_update",
    "cholesky_update",
    "preset",
)


@dataclass(frozen=True)
class Choice:
    """One of a few words; case, hyphens and underscores do not matter."""

    words: tuple[str, ...]

    def __str__(self) -> str:
        return "one of " + ", ".join(self.words)

    def read(self, value: object) -> str:
        return {_letters(word): word for word in self.words}[_letters(str(value))]


@dataclass(frozen=True)
class Count:
    """A whole number in a closed range."""

    low: int
    high: float = math.inf

    def __str__(self) -> str:
        span = f"of at least {self.low}" if self.high == math.inf else f"from {self.low} to {self.high}"
        return f"a whole number {span}"

    def read(self, value: object) -> int:
        number = _number(value)
        if not (number.is_integer() and self.low <= number <= self.high):
            raise ValueError(value)
        return int(number)


@dataclass(frozen=True)
class Positive:
    """A number above zero."""

    may_be_infinite: bool = False

    def __str__(self) -> str:
        return "a number above 0" if self.may_be_infinite else "a finite number above 0"

    def read(self, value: object) -> float:
        number = _number(value)
        if not (number > 0 and (self.may_be_infinite or number < math.inf)):
            raise ValueError(value)
        return number


@dataclass(frozen=True)
class Share:
    """Zero, or a number above it."""

    def __str__(self) -> str:
        return "a finite number of at least 0"

    def read(self, value: object) -> float:
        number = _number(value)
        if not 0 <= number < math.inf:
            raise ValueError(value)
        return number


@dataclass(frozen=True)
class Number:
    """Any number, or any that can serve as a factor."""

    factor: bool = False

    def __str__(self) -> str:
        return "a finite number other than 0" if self.factor else "a number"

    def read(self, value: object) -> float:
        number = _number(value)
        if math.isnan(number) or (self.factor and not 0 < abs(number) < math.inf):
            raise ValueError(value)
        return number


@dataclass(frozen=True)
class Switch:
    """Yes or no."""

    def __str__(self) -> str:
        return "yes or no"

    def read(self, value: object) -> bool:
        word = _letters(str(value))
        if word not in TRUE_WORDS + FALSE_WORDS:
            raise ValueError(value)
        return word in TRUE_WORDS


def _letters(word: str) -> str:
    return word.strip().lower().replace("-", "").replace("_", "")


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, (str, numbers.Real)):
        raise ValueError(value)
    return float(value)


def _option(default: object, domain: Choice | Count | Positive | Share | Number | Switch, text: str) -> Any:
    return field(default=default, metadata={"domain": domain, "help": text})


def _choice(words: str, text: str) -> Any:
    """The first word is the default."""
    return _option(words.split()[0], Choice(tuple(words.split())), text)


@dataclass(frozen=True)
class Options:
    """Checked settings. Build them with `parse_options`."""

    tol: float = _option(
        1e-7, Positive(), "Largest scaled optimality error of a solution; it also bounds Newton's step."
    )
    constr_viol_tol: float | None = _option(
        None, Positive(), "Largest unscaled constraint violation of a solution; `tol` if not set."
    )
    dual_inf_tol: float = _option(
        math.inf, Positive(True), "Largest unscaled entry of the Lagrangian's gradient at a solution."
    )
    compl_inf_tol: float = _option(
        math.inf, Positive(True), "Largest unscaled product of a multiplier and its slack at a solution."
    )
    acceptable_iter: int | None = _option(
        None,
        Count(0),
        "Acceptable iterates in a row that end a solve: 15 as `ipopt`, or if an `acceptable_` option is set.",
    )
    acceptable_tol: float | None = _option(
        None, Positive(True), "`tol` of an acceptable iterate; 1e-6 if not set."
    )
    acceptable_constr_viol_tol: float | None = _option(
        None, Positive(True), "Its `constr_viol_tol`; 1e-2 if not set."
    )
    acceptable_dual_inf_tol: float | None = _option(
        None, Positive(True), "Its `dual_inf_tol`; 1e10 if not set."
    )
    acceptable_compl_inf_tol: float | None = _option(
        None, Positive(True), "Its `compl_inf_tol`; 1e-2 if not set."
    )
    acceptable_obj_change_tol: float | None = _option(
        None, Number(), "Its largest relative change of the objective."
    )
    diverging_iterates_tol: float = _option(
        1e20, Positive(True), "A variable beyond this size ends the solve."
    )
    nlp_lower_bound_inf: float = _option(-1e19, Number(), "A lower bound at or below this is none.")
    nlp_upper_bound_inf: float = _option(1e19, Number(), "An upper bound at or above this is none.")
    bound_relax_factor: float = _option(
        0.0, Share(), "Widens the bounds by this share of their size for a last step, where that matters."
    )
    obj_scaling_factor: float = _option(
        1.0, Number(True), "Multiplies the objective; a negative one maximises."
    )
    max_iter: int = _option(3000, Count(0), "Limit on the iterations.")
    max_wall_time: float = _option(math.inf, Positive(True), "Limit on the elapsed seconds of one solve.")
    max_cpu_time: float = _option(math.inf, Positive(True), "Limit on the processor seconds of one solve.")
    print_level: int = _option(
        5, Count(0, 12), "0 is silent, 1 to 4 print the summary, 5 adds the iterations."
    )
    keep_memory: bool = _option(
        False, Switch(), "Start each call with the Hessian model and the factor of the call before."
    )
    scaling: str = _choice(
        "auto gradient none",
        "`auto` scales variables, rows and objective; `gradient` the last two, as Ipopt does.",
    )
    derivatives: str = _choice(
        "auto casadi", "`casadi` uses none of lrambo's own differentiation: a way out, should that be wrong."
    )
    kkt: str = _choice(
        "auto seminormal direct stored zedisdead rangespace nullspace",
        "How the step is computed from the KKT system.",
    )
    hessian: str = _choice(
        "auto lsr1 exact lbfgs sr1 bfgs", "The model of the Hessian; `auto` picks `lsr1` or `exact`."
    )
    barrier_start: str = _choice(
        "auto yes no", "Whether a barrier method approaches the working set from inside."
    )
    native_code: str = _choice(
        "auto no", "Whether warm steps and costly model functions are compiled, where a C compiler exists."
    )
    memory: int | None = _option(
        None,
        Count(1, MAX_MEMORY),
        "Pairs that `lsr1` and `lbfgs` keep; if not set, 8, growing to 32 in long solves.",
    )
    initial_gamma: str = _choice("auto one estimate", "The multiple of the identity that starts the Hessian.")
    merit: str = _choice("augmented_lagrangian l1 primal_dual", "The function that a step must decrease.")
    line_search: str = _choice("shaz backtracking", "How the step length is found.")
    jacobian_update: str = _choice(
        "adjoint_broyden tr1 tr1_adjoint",
        "How `zedisdead`, `rangespace` and `nullspace` update their Jacobian.",
    )
    mixed_update: str = _choice("columnwise secant", "How `seminormal` refreshes its mixed matrices.")
    cholesky_update: str = _choice("bennett givens", "How `seminormal` updates its Cholesky factor.")
    preset: str = _choice("default thesis", "`thesis` is Algorithm 5 as published, with 4 pairs.")

    @property
    def violation_tol(self) -> float:
        return self.tol if self.constr_viol_tol is None else self.constr_viol_tol

    @property
    def own_differentiation(self) -> bool:
        return self.derivatives == "auto"

    @lazy
    def acceptable_streak(self) -> int:
        """The acceptable iterates in a row that end a solve; 0 if none do."""
        if self.acceptable_iter is not None:
            return self.acceptable_iter
        named = any(getattr(self, name) is not None for name in ACCEPTABLE_OPTIONS)
        return IPOPT_ACCEPTABLE_ITER if named else 0

    @lazy
    def names_alternative(self) -> bool:
        """Whether they ask for a part that `auto` never picks."""
        return (
            self.kkt in STORED_JACOBIAN_METHODS
            or self.hessian in DENSE_HESSIANS
            or any(getattr(self, name) != DECLARATIONS[name].default for name in CHOICES_OF_ALTERNATIVES)
        )


DECLARATIONS = {declaration.name: declaration for declaration in fields(Options)}
ACCEPTABLE_OPTIONS = [name for name in DECLARATIONS if name.startswith("acceptable_")]


def parse_options(given: Mapping[str, object]) -> Options:
    """Check names, values and their combination, reading text as what it says. Raises ValueError."""
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in DECLARATIONS:
            raise ValueError(_unknown_name(str(name)))
        domain = DECLARATIONS[name].metadata["domain"]
        try:
            values[name] = domain.read(value)
        except (KeyError, ValueError, OverflowError):
            raise ValueError(f"lrambo: option '{name}' must be {domain}, not {value!r}.") from None
    return Options(**combine(values))


def keeps_pairs(given: Mapping[str, object]) -> bool:
    """Whether these unchecked options leave `memory` a meaning."""
    return _letters(str(given.get("hessian"))) not in (*DENSE_HESSIANS, "exact")


def _unknown_name(name: str) -> str:
    close = difflib.get_close_matches(name.lower(), DECLARATIONS, n=1)
    hint = f"Did you mean '{close[0]}'?" if close else f"The options are {', '.join(DECLARATIONS)}."
    return f"lrambo: unknown option '{name}'. {hint}"
