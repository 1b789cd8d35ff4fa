"""Load an nlp from compiled code, with the derivatives that the code exports."""

from __future__ import annotations

import os
from typing import Any

import casadi as ca

from .errors import InputError


def load_library(source: str | os.PathLike[str] | ca.Importer) -> ca.Function:
    if not isinstance(source, ca.Importer):
        source = os.fspath(source)
        if source.endswith(".c"):
            source = ca.Importer(source, "clang" if ca.Importer.has_plugin("clang") else "shell")
    nlp = ca.external("nlp", source)
    try:
        nlp.reverse(1)
    except RuntimeError:
        return _Dependencies(nlp, source)
    return nlp


class _Dependencies(ca.Callback):
    """The output of `generate_dependencies`, where derivatives are functions apart from `nlp`."""

    def __init__(self, nlp: ca.Function, source: str | ca.Importer) -> None:
        super().__init__()
        try:
            self._gradient = ca.external("nlp_grad", source)
            self._jacobian = ca.external("nlp_jac_g", source)
        except RuntimeError:
            raise InputError(
                "lrambo: the library has no derivatives. It must export those of 'nlp', "
                "or 'nlp_grad' and 'nlp_jac_g'."
            ) from None
        self._nlp = nlp
        self.construct("nlp", {})

    def get_n_in(self) -> int:
        return self._nlp.n_in()

    def get_n_out(self) -> int:
        return self._nlp.n_out()

    def get_name_in(self, index: int) -> str:
        return self._nlp.name_in(index)

    def get_name_out(self, index: int) -> str:
        return self._nlp.name_out(index)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self._nlp.sparsity_in(index)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._nlp.sparsity_out(index)

    def eval(self, arguments: list[ca.DM]) -> list[ca.DM]:
        return self._nlp.call(arguments)

    def has_jac_sparsity(self, output: int, argument: int) -> bool:
        return (output, argument) == (1, 0)

    def get_jac_sparsity(self, output: int, argument: int, symmetric: bool) -> ca.Sparsity:
        return self._jacobian.sparsity_out(1)

    def has_forward(self, count: int) -> bool:
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_forward(
        self, count: int, name: str, names_in: list[str], names_out: list[str], options: dict[str, Any]
    ) -> ca.Function:
        """Along x only: the library has no Jacobian for p, and a solve holds p fixed."""
        x, p = self._nlp.mx_in()
        along_x, along_p = (ca.MX.sym("seed", ca.repmat(each.sparsity(), 1, count)) for each in (x, p))
        directions = ca.reshape(along_x, x.numel(), count)
        gradient = self._gradient(x, p, 1, 0)[2]
        rows, columns = self._nlp.size_out(1)
        change_g = ca.reshape(ca.mtimes(self._jacobian(x, p)[1], directions), rows, columns * count)
        changes = [ca.mtimes(ca.vec(gradient).T, directions), change_g]
        inputs = [x, p, *self._nlp.mx_out(), along_x, along_p]
        return ca.Function(name, inputs, changes, names_in, names_out, options)

    def get_reverse(
        self, count: int, name: str, names_in: list[str], names_out: list[str], options: dict[str, Any]
    ) -> ca.Function:
        x, p = self._nlp.mx_in()
        outputs = self._nlp.mx_out()
        weights = [ca.MX.sym("weight", ca.repmat(each.sparsity(), 1, count)) for each in outputs]
        gradients = self._gradient.map(count).call([x, p, *weights])[2:]
        return ca.Function(name, [x, p, *outputs, *weights], gradients, names_in, names_out, options)
