"""The result of a comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import findings, tables
from .problem import Problem
from .runs import Run
from .tables import Column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBJECTIVE_FORMAT = "#.9g"
ROW_COLUMNS = (
    Column("solver", "solver"),
    Column("status", "status"),
    Column("objective", "objective", OBJECTIVE_FORMAT),
    Column("violation", "violation", ".1e"),
    Column("optimality_error", "optimality", ".1e"),
    Column("iterations", "iter", "d"),
    Column("evaluations", "evals", "d"),
    Column("gradients", "grad", "d"),
    Column("jacobians", "jac", "d"),
    Column("hessians", "hess", "d"),
    Column("sweeps", "sweeps", "d"),
    Column("build_time", "build s", ".3f"),
    Column("solve_time", "solve s", ".3f"),
)


class Comparison:
    """Prints as a table. It holds plain data, and no reference to the model.

    Attributes:
        rows: a dict for each solver.
        differences: dicts that name the largest differences between the solutions.
        remarks: sentences on failures, and on whether the solutions agree.
        solutions: the arrays x, lam_x and lam_g of each solver that returned a point, by its label.
        logs: what each solver printed, by its label.
    """

    def __init__(self, problem: Problem, runs: list[Run], notes: list[str]) -> None:
        variables, rows = problem.request.x0.size, problem.request.lbg.size
        self._title = f"{problem.name}: {_count(variables, 'variable')}, {_count(rows, 'constraint')}"
        self._runs = runs
        self.rows = [run.row() for run in runs]
        self.differences = findings.differences(runs, problem.labels)
        self.remarks = findings.remarks(runs) + notes
        self.solutions = {run.label: run.solution for run in runs if run.solution}
        self.logs = {run.label: run.attempt.log for run in runs}

    def plot(self) -> Figure:
        """A Matplotlib figure of each solver's convergence and time."""
        try:
            from .plot import draw
        except ModuleNotFoundError as error:
            if not (error.name or "").startswith("matplotlib"):
                raise
            raise ModuleNotFoundError(
                "lrambo: plot() needs Matplotlib. Run `pip install matplotlib`, or install lrambo with its "
                "extra 'plot'.",
                name=error.name,
            ) from None
        return draw(self._title, self._runs)

    def __repr__(self) -> str:
        parts = [f"{self._title}\n{tables.as_text(ROW_COLUMNS, self.rows)}"]
        if self.differences:
            heading, columns = self._difference_layout()
            parts.append(f"{heading}\n{tables.as_text(columns, self.differences)}")
        if self.remarks:
            parts.append("\n".join(self.remarks))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{tables.escape(self._title)}</b></p>", tables.as_html(ROW_COLUMNS, self.rows)]
        if self.differences:
            heading, columns = self._difference_layout()
            parts += [f"<p><b>{tables.escape(heading)}</b></p>", tables.as_html(columns, self.differences)]
        parts += [f"<p>{tables.escape(remark)}</p>" for remark in self.remarks]
        # The classes keep MathJax 2 and 3 out.
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def _difference_layout(self) -> tuple[str, tuple[Column, ...]]:
        reference = self.differences[0]["reference"]
        return f"Largest differences from {reference}", (
            Column("solver", "solver"),
            Column("quantity", "quantity"),
            Column("name", "name"),
            Column("difference", "difference", ".1e"),
            Column("value", "value", ".7g"),
            Column("reference_value", reference, ".7g"),
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + ("" if number == 1 else "s")
