"""Makes PyNumero's `AmplInterface`, on which `PyomoNLP` rests, work without its compiled library."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from pyomo.contrib.pynumero.asl import AmplInterface


def stand_in_for_library(undo: ExitStack) -> None:
    """The class is changed in place, so that modules which have imported it see the change.

    The real library is sought only when an object is made, since importing IDAES can bring one into reach.
    """
    native = {name: vars(AmplInterface)[name] for name in ("available", "__init__")}
    has_library = getattr(native["__init__"], "has_library", AmplInterface.available)

    def construct(self: Any, *arguments: Any, **keywords: Any) -> None:
        if has_library():
            native["__init__"](self, *arguments, **keywords)
            return
        # Imported here so that a registration does not pay for CasADi.
        from .ampl_interface import AmplStandIn

        self.__class__ = AmplStandIn
        AmplStandIn.__init__(self, *arguments, **keywords)

    # A registration inside this one must not take our `available` for Pyomo's.
    vars(construct)["has_library"] = has_library
    for name, replacement in (("available", classmethod(lambda _: True)), ("__init__", construct)):
        undo.callback(setattr, AmplInterface, name, native[name])
        setattr(AmplInterface, name, replacement)
