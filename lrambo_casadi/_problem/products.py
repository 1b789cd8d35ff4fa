"""A model that is known through sweeps alone."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._model import BLOCK_WIDTH, Evaluation, NotFinite, Scales
from .._types import Array
from .._vectors import all_finite, largest
from .graph import Graph
from .kernel import Kernel
from .operations import MOST_INTERMEDIATES
from .sampling import SEED
from .scaled import ScaledModel
from .threads import run_each

DIFFERENCE = 1e-6  # relative step of a difference that stands in for a forward sweep
PROBES = 4  # random directions that estimate the sizes of the rows, or of the columns
# Each width takes a function of its own, and the reverse ones are slow to build.
FORWARD_WIDTHS = (1, 2, 4, 8, BLOCK_WIDTH)
REVERSE_WIDTHS = (1, 4, BLOCK_WIDTH)
# Wide sweeps pay by sharing the call of a block or an integrator. Arithmetic is cut up for threads.
PLAIN_WIDTH = 4


class ProductModel(ScaledModel):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        widest = max(2, MOST_INTERMEDIATES // (1 + graph.n + graph.m))
        widest = min(widest, PLAIN_WIDTH) if graph.is_reentrant else widest
        self.forward_widths = tuple(width for width in FORWARD_WIDTHS if width <= widest)
        self.reverse_widths = tuple(width for width in REVERSE_WIDTHS if width <= widest)

    def evaluate(self, x: Array, direction: Array | None = None) -> ProductEvaluation:
        if direction is None:
            return ProductEvaluation(self, x, self.graph.values.run(x * self.sizes) * self.value_scales)
        kernel = self.graph.forward(1)
        kernel.seeds[0] = direction * self.sizes
        values, slopes = kernel.run(x * self.sizes).reshape(2, -1) * self.value_scales
        point = ProductEvaluation(self, x, values)
        if all_finite(slopes):
            point.announced = direction, slopes.item(0), slopes[1:]
        return point

    def rescale(self, point: Evaluation, scales: Scales) -> ProductEvaluation:
        assert isinstance(point, ProductEvaluation)
        self._set_scales(scales)
        values = point.values / point.value_scales * self.value_scales
        scaled = ProductEvaluation(self, point.unscaled_x * scales.variables, values)
        ratios = self.value_scales / point.value_scales
        if point.known_row_sizes is not None and np.array_equal(point.sizes, self.sizes):
            scaled.known_row_sizes = point.known_row_sizes * ratios[1:]
        if point.objective_gradient is not None:
            scaled.objective_gradient = point.objective_gradient * ratios[0] / point.sizes * self.sizes
        return scaled


class ProductEvaluation:
    cheap_slopes = True
    announced: tuple[Array | None, float, Array] | None = None
    known_row_sizes: Array | None = None
    objective_gradient: Array | None = None

    def __init__(self, model: ProductModel, x: Array, values: Array) -> None:
        self._model, self.x, self.values = model, x, values
        self.sizes, self.value_scales = model.sizes, model.value_scales
        self.unscaled_x = x * model.sizes
        self.f, self.c, self.finite = values.item(0), values[1:], all_finite(values)

    def differentiable(self) -> bool:
        """NaN reaches a product even through a weight of zero."""
        return self.finite and all_finite(self.gradient(np.zeros(len(self.c))))

    def slopes(self, d: Array) -> tuple[float, Array]:
        if self.announced is not None and self.announced[0] is d:
            return self.announced[1:]
        both = self._forward(d[None])[0]
        return both.item(0), both[1:]

    def gradient(self, y: Array) -> Array:
        if np.count_nonzero(y):
            return self._reverse(1.0, y[None])[0]
        if self.objective_gradient is None:
            self.objective_gradient = self._reverse(1.0, y[None])[0]
        return self.objective_gradient

    def forward(self, v: Array) -> Array:
        return _checked(self._forward(v[None])[0, 1:] if v.ndim == 1 else self._forward(v)[:, 1:])

    def reverse(self, y: Array) -> Array:
        return _checked(self._reverse(0.0, y[None])[0] if y.ndim == 1 else self._reverse(0.0, y))

    def row_sizes(self, weights: Array | None = None) -> Array:
        if weights is not None:
            return _norms(self._forward(_probes(weights))[:, 1:]) if len(self.c) else self.c
        if self.known_row_sizes is None:
            self.known_row_sizes = self.row_sizes(self._model.movable)
        return self.known_row_sizes

    def column_sizes(self, weights: Array) -> Array:
        return _norms(self._reverse(0.0, _probes(weights))) if len(weights) else np.zeros(len(self.x))

    def _forward(self, block: Array) -> Array:
        """(grad f . v, J v) for each direction."""
        model = self._model
        products = np.empty((len(block), 1 + model.m))
        for part, width in _parts(len(block), model.forward_widths):
            kernel = model.graph.forward(width)
            seeds = _seeds(kernel, len(block[part]))
            np.multiply(block[part], self.sizes, out=seeds[: len(block[part])])
            output = self._run(kernel, seeds)[:, 1 + model.m :].reshape(len(seeds), -1)
            np.multiply(output[: len(block[part])], self.value_scales, out=products[part])
        if not all_finite(products.ravel()) and self.differentiable():
            # An infinite slope has met the zero seed of a constant, which a reverse sweep drops.
            for v, product in zip(block, products, strict=True):
                if all_finite(v) and not all_finite(product):
                    product[:] = np.where(np.isfinite(product), product, self._difference(v))
        return products

    def _difference(self, v: Array) -> Array:
        """Central where the model is finite on both sides."""
        if not np.count_nonzero(v):
            return np.zeros(len(self.values))
        h = DIFFERENCE / largest(v / np.maximum(1.0, np.abs(self.x)))
        ahead, behind = (
            (self._model.evaluate(self.x + step * v).values - self.values) / step for step in (h, -h)
        )
        return np.where(
            np.isfinite(ahead + behind), (ahead + behind) / 2, np.where(np.isfinite(ahead), ahead, behind)
        )

    def _reverse(self, weight: float, block: Array) -> Array:
        model = self._model
        products = np.empty((len(block), model.n))
        for part, width in _parts(len(block), model.reverse_widths):
            kernel = model.graph.reverse(width)
            seeds = _seeds(kernel, len(block[part]))
            used = seeds[: len(block[part])]
            used[:, 0], used[:, 1:] = weight, block[part]
            used *= self.value_scales
            output = self._run(kernel, seeds).reshape(len(seeds), -1)[: len(used)]
            np.multiply(output, self.sizes, out=products[part])
        if model.fixed.size:
            products[:, model.fixed] = np.nan_to_num(products[:, model.fixed], posinf=0.0, neginf=0.0)
        return products

    def _run(self, kernel: Kernel, seeds: Array) -> Array:
        if seeds is kernel.seeds:
            return kernel.run(self.unscaled_x)[None]
        sets = seeds.reshape(-1, *kernel.seeds.shape)
        return run_each(kernel, self.unscaled_x, sets, self._model.graph.is_reentrant)


def _checked(products: Array) -> Array:
    if not np.isfinite(products).all():
        raise NotFinite
    return products


def _probes(weights: Array) -> Array:
    """The cosines and sines of random angles. Over them, the mean of |a'z|^2 is |a|^2, and varies little."""
    angles = np.random.default_rng(SEED).uniform(0, 2 * np.pi, (PROBES // 2, len(weights)))
    return np.concatenate((np.cos(angles), np.sin(angles))) * weights


def _norms(products: Array) -> Array:
    return np.hypot.reduce(products, axis=0) / np.sqrt(PROBES // 2)


@cache
def _parts(directions: int, widths: tuple[int, ...]) -> list[tuple[slice, int]]:
    """Split a block among kernels of the given widths. Each run of one is more than half used."""
    stops, start = {}, 0
    while start < directions:
        width = max(width for width in widths if width < 2 * (directions - start))
        start = stops[width] = start + width
    starts = [0, *stops.values()]
    return [(slice(start, stop), width) for start, (width, stop) in zip(starts, stops.items(), strict=False)]


def _seeds(kernel: Kernel, directions: int) -> Array:
    """Room for so many, which is filled up with zeros to whole runs."""
    width, size = kernel.seeds.shape
    if directions > width:
        return np.zeros((directions + -directions % width, size))
    kernel.seeds[directions:] = 0.0
    return kernel.seeds
