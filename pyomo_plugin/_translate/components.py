"""The active parts of a model, read alike from a Block and from a kernel block."""

from __future__ import annotations

from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.constraint import IConstraint
from pyomo.core.kernel.objective import IObjective
from pyomo.core.kernel.suffix import ISuffix

from .integrals import is_finished
from .refusals import UnsupportedModelError, refusal

BLOCKS = (Block, ExternalGreyBoxBlock)
UNDERSTOOD = (*BLOCKS, Constraint, Objective, Suffix)
UNDERSTOOD_IN_KERNEL = {"IBlock", "IConstraint", "IObjective", "ISuffix"}
PASSIVE_IN_KERNEL = {"IVariable", "IParameter", "IExpression"}
# Discretisation turns these types into Var and Expression.
UNDISCRETISED = ("DerivativeVar", "Integral")


def is_kernel(model: Any) -> bool:
    return isinstance(model, IBlock)


def check_model(model: Any) -> None:
    """Raise unless every active component is either translated or without effect."""
    if not isinstance(model, (BlockData, IBlock)):
        raise TypeError(f"lrambo: expected a Pyomo model or a single block, not {type(model).__name__}.")
    if not is_kernel(model) and not model.parent_component().is_constructed():
        raise UnsupportedModelError(
            f"lrambo: the model '{model.name}' is not constructed. Solve the result of create_instance()."
        )
    kinds = model.collect_ctypes(active=True, descend_into=True if is_kernel(model) else BLOCKS)
    for kind in sorted(kinds, key=lambda kind: kind.__name__):
        if _is_unsupported(model, kind):
            for component in _active(model, kind, kind):
                if not (kind.__name__ == "Integral" and is_finished(component)):
                    raise refusal(component, kind.__name__)
    for suffix in suffixes(model, "sosno"):
        if is_exported(suffix) and len(suffix):
            raise refusal(suffix, "SOSConstraint")


def _is_unsupported(model: Any, kind: type) -> bool:
    if is_kernel(model):
        return kind.__name__ not in UNDERSTOOD_IN_KERNEL | PASSIVE_IN_KERNEL
    # What cannot be deactivated (sets, parameters, ports) states no condition of its own.
    return kind.__name__ in UNDISCRETISED or (issubclass(kind, ActiveComponent) and kind not in UNDERSTOOD)


def _active(model: Any, kind: type, kernel_kind: type) -> list[Any]:
    if is_kernel(model):
        return list(model.components(ctype=kernel_kind, active=True))
    return list(model.component_data_objects(kind, active=True, descend_into=BLOCKS))


def active_grey_boxes(model: Any) -> list[Any]:
    if is_kernel(model):
        return []
    blocks = model.block_data_objects(active=True, descend_into=BLOCKS)
    return [block for block in blocks if block.ctype is ExternalGreyBoxBlock]


def active_constraints(model: Any) -> list[Any]:
    return _active(model, Constraint, IConstraint)


def active_objective(model: Any) -> Any | None:
    objectives = _active(model, Objective, IObjective)
    if len(objectives) > 1:
        raise UnsupportedModelError(
            f"lrambo: '{objectives[1].name}' is a second active objective, after '{objectives[0].name}'. "
            "Deactivate all but one, or combine them in a weighted sum."
        )
    return objectives[0] if objectives else None


def suffixes(model: Any, name: str) -> list[Any]:
    """The active suffixes of that name, outer blocks first."""
    if is_kernel(model):
        return [suffix for suffix in model.components(ISuffix, active=True) if suffix.storage_key == name]
    found = model.component_objects(Suffix, active=True, descend_into=BLOCKS)
    return [suffix for suffix in found if suffix.local_name == name]


def is_exported(suffix: Any) -> bool:
    return suffix.direction in (Suffix.EXPORT, Suffix.IMPORT_EXPORT)


def is_imported(suffix: Any) -> bool:
    return suffix.direction in (Suffix.IMPORT, Suffix.IMPORT_EXPORT)
