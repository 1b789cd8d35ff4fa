"""A model that is known through sweeps alone."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._model import BLOCK_WIDTH, Evaluation
from .._types import Array, Indices
from .._vectors import is_finite
from .graph import Graph, Kernel

PROBES = 8  # random directions that estimate the row sizes
PROBE_SEED = 0
# Each width takes a function of its own, and the reverse ones are slow to build.
FORWARD_WIDTHS = (1, 2, 4, 8, BLOCK_WIDTH)
REVERSE_WIDTHS = (1, 4, BLOCK_WIDTH)
# Wide blocks pay by sharing the calls of nested functions. A flat graph is only copied once per direction.
FLAT_WIDTH = 4
BLOCK_NUMBERS = 2**22  # caps the width, since CasADi holds every intermediate result once per direction


class ProductModel:
    fixed: Indices  # the variables that cannot move

    def __init__(self, graph: Graph) -> None:
        self.graph, self.n, self.m = graph, graph.n, graph.m
        widest = max(2, BLOCK_NUMBERS // (1 + graph.n + graph.m))
        widest = widest if graph.has_calls else min(widest, FLAT_WIDTH)
        self.forward_widths = tuple(width for width in FORWARD_WIDTHS if width <= widest)
        self.reverse_widths = tuple(width for width in REVERSE_WIDTHS if width <= widest)

    def restart(self) -> None:
        """Go back to the unscaled problem."""
        self.objective_scale, self.row_scale = 1.0, np.ones(self.m)

    def evaluate(self, x: Array, direction: Array | None = None) -> ProductEvaluation:
        kernel = self.graph.forward(1)
        kernel.inputs[2][0] = 0.0 if direction is None else direction
        output = kernel.run(x)
        values, slopes = output[: 1 + self.m], output[1 + self.m :]
        point = ProductEvaluation(self, x, self.objective_scale * values.item(0), self.row_scale * values[1:])
        point.finite = is_finite(output)
        point.announced = direction, self.objective_scale * slopes.item(0), self.row_scale * slopes[1:]
        return point

    def rescale(self, point: Evaluation, objective_scale: float, row_scale: Array) -> ProductEvaluation:
        self.objective_scale, self.row_scale = objective_scale, row_scale
        scaled = ProductEvaluation(self, point.x, objective_scale * point.f, row_scale * point.c)
        scaled.sizes = row_scale * point.row_sizes()
        return scaled


class ProductEvaluation:
    finite = True
    announced: tuple[Array | None, float, Array] | None = None
    sizes: Array | None = None

    def __init__(self, model: ProductModel, x: Array, f: float, c: Array) -> None:
        self._model, self.x, self.f, self.c = model, x, f, c

    def slopes(self, d: Array) -> tuple[float, Array]:
        if self.announced is not None and self.announced[0] is d:
            return self.announced[1:]
        both = self._forward(d[None])[0]
        return self._model.objective_scale * both.item(0), self._model.row_scale * both[1:]

    def gradient(self, y: Array) -> Array:
        return self._reverse(self._model.objective_scale, y[None])[0]

    def forward(self, v: Array) -> Array:
        if v.ndim == 1:
            return self._model.row_scale * self._forward(v[None])[0, 1:]
        return self._model.row_scale * self._forward(v)[:, 1:]

    def reverse(self, y: Array) -> Array:
        return self._reverse(0.0, y[None])[0] if y.ndim == 1 else self._reverse(0.0, y)

    def row_sizes(self) -> Array:
        """The mean of (a'z)^2 over standard normal z is |a|^2."""
        if self.sizes is None:
            if not self._model.m:
                return np.zeros(0)
            probes = np.random.default_rng(PROBE_SEED).standard_normal((PROBES, self._model.n))
            probes[:, self._model.fixed] = 0.0
            self.sizes = np.sqrt(np.mean(self.forward(probes) ** 2, axis=0))
        return self.sizes

    def _forward(self, block: Array) -> Array:
        """(grad f . v, J v) for each direction."""
        products = np.empty((len(block), 1 + self._model.m))
        for part, width in _parts(len(block), self._model.forward_widths):
            kernel = self._model.graph.forward(width)
            _seeds(kernel, block[part])[:] = block[part]
            products[part] = kernel.run(self.x).reshape(1 + width, -1)[1 : 1 + len(block[part])]
        return products

    def _reverse(self, weight: float, block: Array) -> Array:
        products = np.empty((len(block), self._model.n))
        for part, width in _parts(len(block), self._model.reverse_widths):
            kernel = self._model.graph.reverse(width)
            seeds = _seeds(kernel, block[part])
            seeds[:, 0] = weight
            seeds[:, 1:] = self._model.row_scale * block[part]
            products[part] = kernel.run(self.x).reshape(width, -1)[: len(seeds)]
        return products


@cache
def _parts(directions: int, widths: tuple[int, ...]) -> list[tuple[slice, int]]:
    """Split a block among kernels of the given widths, each of which is more than half used."""
    parts, start = [], 0
    while start < directions:
        width = max(width for width in widths if width < 2 * (directions - start))
        parts.append((slice(start, start + width), width))
        start += width
    return parts


def _seeds(kernel: Kernel, block: Array) -> Array:
    kernel.inputs[2][len(block) :] = 0.0
    return kernel.inputs[2][: len(block)]
