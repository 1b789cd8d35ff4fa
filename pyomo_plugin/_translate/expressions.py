"""Records Pyomo expressions on a tape, without recursion. A shared node is recorded once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr
from pyomo.core.expr.numvalue import value

from .external.calls import read_call
from .external.routine import Call
from .operations import CALL, IF, UNARY_FUNCTIONS
from .refusals import UnsupportedModelError, refusal
from .tape import Tape

# A named expression stands for its only operand.
NAMED = "named"
NUMBER, VARIABLE, LEAF = "number", "variable", "other leaf"
# The operation depends on the node, and not on its class alone.
VARIES = "varies"

OPERATION_OF_CLASS = {
    numeric_expr.SumExpression: "+",
    numeric_expr.ProductExpression: "*",
    numeric_expr.DivisionExpression: "/",
    numeric_expr.PowExpression: "**",
    numeric_expr.NegationExpression: "negate",
    numeric_expr.MaxExpression: "max",
    numeric_expr.MinExpression: "min",
    numeric_expr.Expr_ifExpression: IF,
    numeric_expr.UnaryFunctionExpression: VARIES,
    numeric_expr.ExternalFunctionExpression: CALL,
    relational_expr.EqualityExpression: "==",
    relational_expr.NotEqualExpression: "!=",
    relational_expr.InequalityExpression: VARIES,
    relational_expr.RangedExpression: VARIES,
    logical_expr.AndExpression: "and",
    logical_expr.OrExpression: "or",
    logical_expr.NotExpression: "not",
    logical_expr.XorExpression: "!=",
    logical_expr.EquivalenceExpression: "==",
    logical_expr.ImplicationExpression: "<=",
}


class Recorder:
    """Parameters and fixed variables become parameters. `variables` lists the free ones, in tape order."""

    def __init__(self) -> None:
        self.tape = Tape()
        self.variables: list[Any] = []
        self.fixed_variables: list[Any] = []
        self._nodes: dict[int, int] = {}
        # Nodes are known by id(), and the body of a constraint can be a temporary.
        self._kept_alive: list[Any] = []
        self._kinds = dict.fromkeys(native_numeric_types | native_logical_types, NUMBER)

    def record(self, owner: Any, expressions: Sequence[Any], operation: str = NAMED) -> int:
        """Return the node of one expression, or of an operation on several. Messages name the `owner`."""
        self._kept_alive.append(expressions)
        nodes, kinds, tape = self._nodes, self._kinds, self.tape
        constants, add_operation = tape.constants, tape.add_operation
        suspended: list[tuple[Any, str, Iterator[Any], list[int]]] = []
        parent, children = None, iter(expressions)
        operands: list[int] = []
        calls: list[Call] = []
        while True:
            for child in children:
                kind = kinds.get(type(child)) or self._classify(child)
                node = constants.get(child) if kind is NUMBER else nodes.get(id(child))
                if node is not None:
                    operands.append(node)
                elif kind is NUMBER:
                    operands.append(tape.add_constant(float(child)))
                elif kind is LEAF or kind is VARIABLE:
                    node = nodes[id(child)] = self._record_leaf(child, kind, owner)
                    operands.append(node)
                else:
                    suspended.append((parent, operation, children, operands))
                    parent, children, operands = child, iter(child.args), []
                    if kind is CALL:
                        call, taped = read_call(child)
                        calls.append(call)
                        children = iter(taped)
                    operation = _operation_of_node(child, owner) if kind is VARIES else kind
                    break
            else:
                if operation is NAMED:
                    node = operands[0]
                elif operation is CALL:
                    node = tape.add_call(calls.pop(), operands)
                else:
                    node = add_operation(operation, operands) if operands else tape.add_constant(0.0)
                if not suspended:
                    return node
                nodes[id(parent)] = node
                parent, operation, children, operands = suspended.pop()
                operands.append(node)

    def _classify(self, node: Any) -> str:
        if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            kind = NAMED
        elif hasattr(node, "is_variable_type") and node.is_variable_type() and node.is_numeric_type():
            kind = VARIABLE
        else:
            known = (OPERATION_OF_CLASS[base] for base in type(node).__mro__ if base in OPERATION_OF_CLASS)
            kind = next(known, LEAF)
        self._kinds[type(node)] = kind
        return kind

    def _record_leaf(self, leaf: Any, kind: str, owner: Any) -> int:
        if kind is VARIABLE:
            if leaf.ctype.__name__ == "DerivativeVar":
                raise refusal(leaf, "DerivativeVar")
            if not leaf.fixed:
                self.variables.append(leaf)
                return self.tape.add_variable()
            self.fixed_variables.append(leaf)
        elif leaf is None:
            raise ValueError(f"lrambo: '{owner.name}' is or uses a named expression that was never set.")
        elif hasattr(leaf, "is_fixed") and not leaf.is_fixed():
            raise _unsupported(f"'{leaf}', a {type(leaf).__name__}", owner)
        number = value(leaf, exception=False)
        if number is None:
            raise ValueError(f"lrambo: '{leaf}', which is constant in '{owner.name}', has no value. Set one.")
        return self.tape.add_parameter(float(number))


def _operation_of_node(node: Any, owner: Any) -> str:
    if isinstance(node, relational_expr.RangedExpression):
        return " ".join("<" if strict else "<=" for strict in node.strict)
    if isinstance(node, relational_expr.InequalityExpression):
        return "<" if node.strict else "<="
    name = node.getname()
    if name not in UNARY_FUNCTIONS:
        raise _unsupported(f"the function '{name}'", owner)
    return name


def _unsupported(what: str, owner: Any) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"lrambo: '{owner.name}' uses {what}, which cannot be translated. Rewrite it in algebraic form."
    )
