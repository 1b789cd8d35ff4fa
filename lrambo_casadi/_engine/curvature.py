"""`hessian=auto`: a cost model that changes to the exact Hessian once the L-SR1 steps ahead would cost more.

All costs are counts of operations, so the choice is the same in every run. The estimate is refined in stages,
each only if the last allows: the size of the graph, a sample of the Hessian's rows, and the factor's fill.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._hessian.base import Compact, Hessian
from .._hessian.exact import ExactHessian
from .._kkt.direct.solver import DirectSolver
from .._lazy import lazy
from .._limits import Clock, TooLarge, require_dense_storage
from .._model import Evaluation
from .._problem.graph import Graph
from .._problem.hessian import LagrangianHessian
from .._problem.jacobian import JacobianModel
from .._problem.operations import Size, size_of
from .._problem.sampling import FEW_VARIABLES, sampled_row_length
from .._problem.simulators import has_second_derivatives
from .._problem.structure import NUMBERS_PER_ENTRY
from .._types import Array
from .._vectors import largest

# Operations that each of these takes, as measured against CasADi's interpreter.
ITERATION, PASS, TRIAL = 110_000, 60_000, 30_000  # Python's share of each
PER_ENTRY = 30  # of J or H, or per unknown, in a pass
PER_VARIABLE = 80  # for the pairs of L-SR1, in an iteration
PER_PAIRS = 400  # times the square of their number, for the small eigenproblems
PER_FLOP = 0.2  # of a factorisation
DERIVATIVE = 4  # times the work of a function, for one sweep
PER_COLOUR = 2  # likewise, for each further one that shares its call
BUILD, BUILD_PER_NODE, BUILD_PER_COLOUR = 100_000, 600, 100
BUILD_PER_ENTRY, COLOURING_PER_ENTRY = 200, 600  # of H; the second where CasADi must find its pattern
OPERATIONS_PER_SECOND, PATHS_PER_SECOND = 3e8, 1e9  # only to keep a build within the time limit
EXACT_STEPS = 15  # that a solve with the exact Hessian is expected to take
MANY_STEPS = 100  # iterations that are expected of a barrier start, or of a series of warm starts
CONVERGED = math.log(1e7)  # fall of |B s| over a solve
LEAST_LEFT = math.log(1e2)  # of that fall, while the solve has not ended
FIRST_RATE = 8  # steps from which their rate says something
LEAST_AHEAD, MOST_AHEAD = 0.5, 8.0  # steps to come, for each one taken


class Exact:
    """The exact Hessian of one graph, with what it costs. Each part is made once, when first asked for."""

    def __init__(self, graph: Graph, model: JacobianModel, kkt: DirectSolver, clock: Clock) -> None:
        self._graph, self._model, self._kkt, self._clock = graph, model, kkt, clock

    @property
    def is_cheap(self) -> bool:
        return self._graph.has_cheap_hessian

    @lazy
    def size(self) -> Size:
        return size_of(self._graph.nlp)

    @lazy
    def row_length(self) -> float:
        graph = self._graph
        if graph.has_cheap_hessian:
            return 1.0
        if graph.n <= FEW_VARIABLES:
            return graph.n
        return sampled_row_length(graph.lagrangian_gradient[1], graph.x)

    @lazy
    def model(self) -> ExactHessian:
        """Raises RuntimeError without second derivatives, and TooLarge."""
        entries = int(self.row_length * self._graph.n / 2)
        what = f"hessian=exact with about {entries:,} entries in the Hessian"
        require_dense_storage(NUMBERS_PER_ENTRY * entries, what, "hessian=lsr1")
        return ExactHessian(LagrangianHessian(self._graph, self._model))

    @lazy
    def _may_exist(self) -> bool:
        graph = self._graph
        return self.is_cheap or not graph.has_opaque_calls or has_second_derivatives(graph.nlp)

    @lazy
    def _entries(self) -> int:
        graph = self._graph
        return graph.n + graph.m + len(graph.pattern.rows)

    def _flops(self, exact: bool) -> float:
        """The cost of those of one factorisation. It may take an analysis of the fill."""
        return PER_FLOP * self._kkt.chain(self.model.matrix.pattern if exact else None).operations()

    def _build_seconds(self, operations: float) -> float:
        """No time limit can interrupt CasADi's colouring, which visits each path of two or three entries."""
        paths = 0.0 if self.is_cheap else self._graph.n * self.row_length**3
        return operations / OPERATIONS_PER_SECOND + paths / PATHS_PER_SECOND

    def worth(self, ahead: float, steps: int, passes: int, pairs: int) -> bool:
        """Whether it costs less than so many more steps of L-SR1, which are like those so far."""
        size, n, passes_each = self.size, self._graph.n, passes / steps
        trials = self._graph.meters["values"].calls * (TRIAL + size.work) / steps
        each = ITERATION + PER_VARIABLE * n + PER_PAIRS * pairs**2 + DERIVATIVE * size.work + trials
        each += (PASS + PER_ENTRY * self._entries) * passes_each
        if self._kkt.factorisations:
            each += self._flops(False) * passes_each
        limited, build = ahead * each, 0.0 if self.is_cheap else BUILD + BUILD_PER_NODE * size.nodes
        if limited < build or not self._may_exist:
            return False
        per_entry = BUILD_PER_ENTRY if self.is_cheap else BUILD_PER_ENTRY + COLOURING_PER_ENTRY
        build += (BUILD_PER_COLOUR * size.nodes + per_entry * n) * self.row_length
        if "model" not in vars(self) and self._build_seconds(build) > self._clock.left():
            return False
        spare = (limited - build) / EXACT_STEPS - size.work * (DERIVATIVE + PER_COLOUR * self.row_length)
        # Dense rows make a dense block of the factor, whatever the ordering.
        if spare < PER_FLOP * self.row_length**2 * n / 3:
            return False
        spare = spare / passes_each - PER_ENTRY * len(self.model.matrix.pattern.rows) - self._flops(True)
        return spare >= 0 or spare + self._flops(False) >= 0


class ChosenHessian(Hessian):
    """With `named`, the exact one is used wherever it is finite. `announce` takes a line for the log."""

    def __init__(self, limited: Hessian, exact: Exact, kkt: DirectSolver, named: bool) -> None:
        self._limited, self._exact, self._kkt, self._named = limited, exact, kkt, named
        self._available, self._gamma = True, 1.0
        self._pair: tuple[Array, Array, Array] | None = None  # kept back, as the next step may not need it
        self.is_exact = named
        self.announce: Callable[[str], None] = lambda text: None
        if named:
            try:
                _ = exact.model
            except RuntimeError as error:
                raise ValueError(
                    "lrambo: hessian=exact needs second derivatives, and CasADi cannot differentiate this "
                    "model twice. Use hessian=auto or hessian=lsr1."
                ) from error

    @property
    def compact(self) -> Compact:  # type: ignore[override]
        self._catch_up()
        return self._limited.compact

    def _catch_up(self) -> None:
        if self._pair is not None:
            pair, self._pair = self._pair, None
            self._limited.update(*pair)

    def begin(self, warm: bool, resume: bool) -> None:
        self.is_exact = self._named or (resume and self.is_exact)
        self._expected, self._steps, self._first_pass = MANY_STEPS * warm, 0, self._kkt.factorisations
        self._highest, self._lowest = 0.0, [math.inf]  # of |B s|, the second after each step
        self._has_changed = False

    def expect_many_steps(self) -> None:
        self._expected = MANY_STEPS

    def reset(self, gamma: float) -> None:
        self._limited.reset(gamma)
        self._gamma, self._pair = gamma, None
        if self.is_exact:
            self._exact.model.reset(gamma)

    def update(self, s: Array, w: Array, Bs: Array) -> None:
        self._catch_up()
        self._pair = s, w, Bs
        if size := largest(Bs):
            self._highest = max(self._highest, size)
            self._lowest.append(size)

    def at(self, point: Evaluation, multipliers: Array) -> Compact:
        self._steps += 1
        self._choose()
        compact = self._exact.model.at(point, multipliers) if self.is_exact else self.compact
        if compact is None and not self._named:
            self._change("The second derivatives are not finite")
        return compact or self.compact

    def exact_at(self, point: Evaluation, multipliers: Array, objective: float = 1.0) -> Compact | None:
        return self._exact.model.at(point, multipliers, objective) if self.is_exact else None

    def diagonal(self) -> Compact:
        self._choose()
        return self._exact.model.zero() if self.is_exact else self.compact

    def _choose(self) -> None:
        if not (self.is_exact or self._has_changed) and self._affordable():
            self._change("Second derivatives are now worth their cost")

    def _affordable(self) -> bool:
        if not self._available:
            return False
        steps, ahead = max(1, self._steps), self._steps_ahead() + self._expected
        try:
            return self._exact.worth(
                ahead,
                steps,
                max(steps, self._kkt.factorisations - self._first_pass),
                len(self._limited.compact.S),
            )
        except (RuntimeError, TooLarge):
            self._available = False
            return False

    def _steps_ahead(self) -> float:
        """Those that L-SR1 still needs at its recent rate, kept near the number that it has taken."""
        taken = max(self._steps - 1, 0)
        if taken < FIRST_RATE:
            return FIRST_RATE if self._exact.is_cheap else taken  # a wrong guess costs little if so
        sizes, quarter = self._lowest[1:] or [1.0], max(1, len(self._lowest) // 4)
        earlier, latest = (
            np.log(part).mean() for part in (sizes[-2 * quarter :][:quarter], sizes[-quarter:])
        )
        left = max(CONVERGED - (math.log(max(self._highest, sizes[0])) - latest), LEAST_LEFT)
        most = min(MOST_AHEAD, taken / FIRST_RATE)  # a slow start is weak evidence
        ahead = left * quarter / (earlier - latest) if earlier > latest else math.inf
        return min(max(ahead, LEAST_AHEAD * taken), most * taken)

    def _change(self, reason: str) -> None:
        self.is_exact, self._has_changed = not self.is_exact, True
        self.reset(self._gamma if self.is_exact else self._exact.model.gamma)
        self.announce(f"{reason}; going on with hessian={'exact' if self.is_exact else 'lsr1'}.")
