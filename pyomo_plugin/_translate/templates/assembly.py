"""The program of a model by templates. The matrices of its sums and the numbers of its terms are all in p."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np
from scipy.sparse import csr_matrix

from lrambo_casadi._engine.records import Derivatives
from lrambo_casadi._types import Array, Indices, Mask

from ..folding import Folded
from ..program import Plan, Program, fingerprint, nlp_function
from ..tape import joined
from .budget import MAX_GROWTH, PER_PROGRAM, Budget, Unsuitable
from .finder import Finder
from .linear import split_sums
from .symbolic import Sums, SymbolicSums


def plan_by_templates(folded: Folded, sign: float) -> Plan | None:
    """None if one graph of the whole model is the better choice."""
    if folded.tape.calls:
        return None
    size = sum(group.operands.size for group in folded.tape.groups)
    budget = Budget(size)
    try:
        budget.spend(time=PER_PROGRAM)
        with np.errstate(all="ignore"):
            matrix, offsets = split_sums(folded, budget)
        finder, kept = Finder(folded, budget), np.diff(matrix.indptr)[1:] > 0
        objective = _sums(sign * matrix[:1], sign * offsets[:1], folded.tape.variables, finder)
        rows = _sums(matrix[1:][kept], offsets[1:][kept], folded.tape.variables, finder)
    except Unsuitable:
        return None
    numbers = [offsets[1:][~kept], *objective.numbers(), *rows.numbers()]
    parameters = np.concatenate(numbers)
    if not np.isfinite(parameters).all():
        # A message would blame an entry of p, which means nothing to the user.
        return None
    # The engine takes a given Hessian to be cheap. It weighs the cost of any other before it builds it.
    with_hessian = objective.most_curvatures() + rows.most_curvatures() <= MAX_GROWTH * size
    key = fingerprint(with_hessian, kept, *objective.structure(), *rows.structure())
    lengths = [len(each) for each in numbers]
    return Plan(key, parameters, partial(_build, objective, rows, kept, lengths, with_hessian))


def _sums(matrix: csr_matrix, offsets: Array, variables: Indices, finder: Finder) -> Sums:
    by_node = matrix.tocsc()
    templates = finder.templates(np.flatnonzero((np.diff(by_node.indptr) > 0) & (finder.places < 0)))
    terms = joined([template.terms for template in templates])
    return Sums(offsets, by_node[:, variables], by_node[:, terms], templates)


def _build(objective: Sums, rows: Sums, kept: Mask, lengths: list[int], with_hessian: bool) -> Program:
    x, p = ca.MX.sym("x", objective.linear.shape[1]), ca.MX.sym("p", sum(lengths))
    constants, *numbers = ca.vertsplit(p, np.cumsum([0, *lengths]).tolist())
    cut = len(objective.numbers())
    f, g = SymbolicSums(objective, x, numbers[:cut]), SymbolicSums(rows, x, numbers[cut:])

    def make_hess_lag() -> ca.Function:
        lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", g.values.numel())
        return ca.Function("hess_lag", [x, p, lam_f, lam_g], [f.hessian(lam_f) + g.hessian(lam_g)])

    derivatives = Derivatives(
        ca.Function("grad_f", [x, p], [f.values, ca.densify(f.jacobian().T)]),
        ca.Function("jac_g", [x, p], [g.values, g.jacobian()]),
        make_hess_lag=make_hess_lag if with_hessian else None,
    )
    nlp = nlp_function(x, p, f.values, g.values)
    return Program(nlp, kept, ca.Function("constants", [p], [constants]), derivatives)
