"""Adds grey boxes to the program of a model's expressions.

A box adds its objective to f, and to g its equalities and then the rows `computed output - variable`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from lrambo_casadi._engine.records import Derivatives
from lrambo_casadi._types import Array, Mask

from ..bounds import variable_bounds
from ..external.calls import Externals
from ..program import Program, nlp_function
from ..refusals import UnsupportedModelError
from .box import Box
from .nodes import Nodes


class Affine(NamedTuple):
    """Some variables of the model, as `selection` x + `offset`. The offset holds the fixed ones."""

    selection: ca.DM
    offset: Array
    is_free: Mask

    def at(self, x: ca.MX) -> ca.MX:
        return ca.mtimes(self.selection, x) + ca.DM(self.offset)


class Wired(NamedTuple):
    """`subtracted` has zero for the objective and for each equality, and then the output variables."""

    nodes: Nodes
    inputs: Affine
    subtracted: Affine


def read_boxes(blocks: list[Any], objective: Any) -> list[Box]:
    latest_inputs: dict[int, bytes] = {}
    boxes = [Box(block, latest_inputs) for block in blocks]
    owners = [] if objective is None else [objective]
    owners += [box.block for box in boxes if box.has_objective]
    if len(owners) > 1:
        raise UnsupportedModelError(
            f"lrambo: the grey box '{owners[1].name}' has a second active objective, after that of "
            f"'{owners[0].name}'. Keep one, or make the box's an output and combine them."
        )
    return boxes


def with_boxes(
    program: Program, boxes: list[Box], variables: list[Any], start: Array, externals: Externals
) -> Program:
    """`variables` are the free ones, among them those of the boxes."""
    columns = {id(variable): column for column, variable in enumerate(variables)}
    inside, wired, kept, constants = np.clip(start, *variable_bounds(variables)), [], [], []
    for box in boxes:
        inputs = _affine(box.inputs, columns)
        subtracted = _affine([None] * (box.size - len(box.outputs)) + box.outputs, columns)
        first = (inputs.selection @ ca.DM(inside)).full().ravel() + inputs.offset
        nodes = Nodes(box, first, externals.failure_writer())
        externals.hold(nodes)
        wired.append(Wired(nodes, inputs, subtracted))
        varies = subtracted.is_free | inputs.is_free.any()
        varies[0] = True
        kept.append(varies[1:])
        if not varies.all():
            constants += (nodes.values.numbers(first) - subtracted.offset)[~varies].tolist()

    x, p = ca.MX.sym("x", len(variables)), ca.MX.sym("p", program.nlp.nnz_in(1))
    gather = _gathering(program.nlp.nnz_out(1), kept)
    entries = [each.nodes.values(each.inputs.at(x)) - each.subtracted.at(x) for each in wired]
    stacked = ca.densify(ca.mtimes(gather, ca.vertcat(*program.nlp(x, p), *entries)))
    nlp = nlp_function(x, p, stacked[0], stacked[1:, :])
    return Program(
        nlp,
        np.concatenate([program.kept, *kept]),
        ca.Function("constants", [p], [ca.vertcat(program.constants(p), ca.DM(constants))]),
        _derivatives(program, wired, gather, nlp) if variables else None,
    )


def move_boxes(boxes: list[Box], variables: list[Any], x: Array) -> None:
    """Leave the boxes at the solution, since scripts read further results from them."""
    values = dict(zip(map(id, variables), x.tolist(), strict=True)) if boxes else {}
    for box in boxes:
        box.move_to(np.array([values.get(id(each), each.value) for each in box.inputs], dtype=float))


def _affine(variables: list[Any], columns: dict[int, int]) -> Affine:
    is_free = np.array([id(variable) in columns for variable in variables], dtype=bool)
    rows = np.flatnonzero(is_free).tolist()
    pattern = ca.Sparsity.triplet(
        len(variables), len(columns), rows, [columns[id(variables[i])] for i in rows]
    )
    offset = [0.0 if each is None or id(each) in columns else each.value for each in variables]
    return Affine(ca.DM(pattern, 1.0), np.array(offset, dtype=float), is_free)


def _gathering(own_rows: int, kept: list[Mask]) -> ca.DM:
    """The matrix that maps the program's (f, g), followed by each box's entries, to the new (f, g)."""
    is_objective = np.concatenate([np.arange(1 + count) == 0 for count in (own_rows, *map(len, kept))])
    is_row = np.concatenate([np.append(False, each) for each in (np.ones(own_rows, dtype=bool), *kept)])
    targets, sources = np.where(is_row, np.cumsum(is_row), 0), np.flatnonzero(is_objective | is_row)
    shape = 1 + int(is_row.sum()), len(is_row)
    return ca.DM(ca.Sparsity.triplet(*shape, targets[sources].tolist(), sources.tolist()), 1.0)


def _derivatives(program: Program, wired: list[Wired], gather: ca.DM, nlp: ca.Function) -> Derivatives:
    x, p = nlp.mx_in()
    own, given = program.nlp, program.derivatives or Derivatives()
    grad_f = given.grad_f or own.factory("grad_f", ["x", "p"], ["f", "grad:f:x"])
    jac_g = given.jac_g or own.factory("jac_g", ["x", "p"], ["g", "jac:g:x"])
    slopes = [
        ca.mtimes(nodes.jacobian(inputs.at(x)), inputs.selection) - subtracted.selection
        for nodes, inputs, subtracted in wired
    ]
    stacked = ca.vertcat(grad_f(x, p)[1].T, jac_g(x, p)[1], *slopes)
    f, g = nlp(x, p)

    def make_hess_lag() -> ca.Function:
        lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", g.numel())
        cuts = np.cumsum([0, 1, own.nnz_out(1), *(len(each.subtracted.offset) for each in wired)]).tolist()
        weights = ca.vertsplit(ca.densify(ca.mtimes(gather.T, ca.vertcat(lam_f, lam_g))), cuts)
        if given.make_hess_lag is None:
            names = ["x", "p", "lam:f", "lam:g"]
            hess_lag = own.factory("hess_lag", names, ["hess:gamma:x:x"], {"gamma": ["f", "g"]})
        else:
            hess_lag = given.make_hess_lag()
        total = ca.triu(hess_lag(x, p, *weights[:2]))
        for (nodes, inputs, _), box_weights in zip(wired, weights[2:], strict=True):
            assert nodes.hessian is not None
            lower = nodes.hessian(inputs.at(x), box_weights)
            total += ca.triu(
                ca.mtimes([inputs.selection.T, lower + ca.tril(lower, False).T, inputs.selection])
            )
        return ca.Function("hess_lag", [x, p, lam_f, lam_g], [total])

    return Derivatives(
        ca.Function("grad_f", [x, p], [f, ca.densify(ca.mtimes(gather[0, :], stacked).T)]),
        ca.Function("jac_g", [x, p], [g, ca.mtimes(gather[1:, :], stacked)]),
        make_hess_lag=make_hess_lag if all(each.nodes.hessian is not None for each in wired) else None,
    )
