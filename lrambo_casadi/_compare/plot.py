"""Draw a comparison. This is the only module that imports Matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .runs import Run

FIGURE_INCHES = (9.0, 6.0)
FLOOR = 1e-16  # where a logarithmic axis shows zero
OBJECTIVE_RESOLUTION = 1e-9  # relative; the best objective is itself no more accurate than this
MARKERS = "os^Dv"
MARKER_POINTS = 3.5
MARKERS_PER_LINE = 30
LEGEND_COLUMNS = 3
FAINT = 0.3
ROOM_FOR_TIMES = 0.28  # beyond the longest bar, as a share of it
# Without these, a name between dollar signs would be read as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def draw(title: str, runs: list[Run]) -> Figure:
    figure, ((objective, violation), (dual, times)) = pyplot.subplots(
        2, 2, figsize=FIGURE_INCHES, layout="constrained"
    )
    figure.suptitle(title, **LITERAL)
    solved = [run for run in runs if run.success and not run.doubtful]
    if solved:
        best = min(solved, key=lambda run: run.residuals.objective).objective
        floor = OBJECTIVE_RESOLUTION * max(abs(best), 1.0)
        _draw_history(objective, runs, "obj", "Distance from the best objective", best, floor)
    else:
        _draw_history(objective, runs, "obj", "Objective", None)
    _draw_history(violation, runs, "inf_pr", "Constraint violation", 0.0)
    _draw_history(dual, runs, "inf_du", "Dual infeasibility", 0.0)
    _draw_times(times, runs)
    _draw_legend(figure, runs)
    return figure


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)], "markersize": MARKER_POINTS}


def _draw_history(
    axes: Axes, runs: list[Run], key: str, title: str, target: float | None, floor: float = FLOOR
) -> None:
    """The distance from `target` on a logarithmic axis, or without one the values themselves."""
    for index, run in enumerate(runs):
        if key in run.history:
            values = run.history[key]
            shown = values if target is None else np.maximum(np.abs(values - target), floor)
            axes.plot(shown, markevery=max(1, values.size // MARKERS_PER_LINE), **_style(index))
    if target is not None and any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")
    axes.set(title=title, xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.grid(alpha=FAINT)


def _draw_times(axes: Axes, runs: list[Run]) -> None:
    for index, run in enumerate(runs):
        build, solve = run.attempt.build_time or 0.0, run.attempt.solve_time or 0.0
        color = _style(index)["color"]
        axes.barh(index, build, color=color, alpha=FAINT)
        bar = axes.barh(index, solve, left=build, color=color)
        bar[0].sticky_edges.x.clear()  # Or a solve of no length would hold the axis at its end.
        axes.bar_label(bar, [f" {build + solve:.3g}" + ("" if run.success else "\n unsolved")])
    axes.set_yticks(range(len(runs)), [run.label for run in runs], **LITERAL)
    axes.invert_yaxis()
    axes.margins(x=ROOM_FOR_TIMES)
    axes.set(title="Time to build (pale) and to solve", xlabel="seconds")


def _draw_legend(figure: Figure, runs: list[Run]) -> None:
    # The names are filled in afterwards, since a legend drops those that start with an underscore.
    handles = [Line2D([], [], **_style(index)) for index in range(len(runs))]
    legend = figure.legend(
        handles, [" "] * len(runs), loc="outside lower center", ncols=LEGEND_COLUMNS, frameon=False
    )
    for text, run in zip(legend.get_texts(), runs, strict=True):
        text.set(text=run.label if run.success else f"{run.label} ({run.attempt.status})", **LITERAL)
