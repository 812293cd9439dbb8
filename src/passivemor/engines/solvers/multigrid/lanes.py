"""A row of a panel as one vector register, through Numba's extension API.

Numba does not vectorize across so short a row by itself. In compiled code, a row is of the type `Lanes`, which has
+, − and ·. In Python it is a NumPy array, and the functions at the top say what the compiled ones do.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from passivemor.compiled import Buffer
from passivemor.engines.solvers.costs import PANEL_WIDTH


def get(panel: Buffer, row: int) -> Any:
    """A row of a C-contiguous panel."""
    return np.array(np.asarray(panel)[row])


def put(panel: Buffer, row: int, values: Any) -> None:
    """Overwrite a row with values of the panel's own precision."""
    np.asarray(panel)[row] = values


def in_double(values: Any) -> Any:
    """A row of single precision, in double."""
    return values.astype(np.float64)


def all_equal(number: Any) -> Any:
    """The row that has one number in every place."""
    return np.full(PANEL_WIDTH, number)


class Lanes(types.Type):
    """Numba's type for a row."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class LanesModel(models.PrimitiveModel):
    """It is one of LLVM's vectors."""

    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), PANEL_WIDTH))


def row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """LLVM's pointer to a row, for a function whose first arguments are the panel and the row."""
    panel_type, row_type = signature.args[:2]
    data = context.make_array(panel_type)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(Lanes(panel_type.dtype)).as_pointer())
    return builder.gep(rows, [context.cast(builder, arguments[1], row_type, types.intp)])


@intrinsic
def load(typing_context: Any, panel: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(row_address(context, builder, signature, arguments), align=1)

    return (Lanes(panel.dtype)(panel, row), generate) if panel.layout == "C" else None


@intrinsic
def store(typing_context: Any, panel: Any, row: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], row_address(context, builder, signature, arguments), align=1)

    return (types.void(panel, row, Lanes(panel.dtype)), generate) if panel.layout == "C" else None


@intrinsic
def extend(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fpext(arguments[0], context.get_value_type(signature.return_type))

    return Lanes(types.float64)(values), generate


@intrinsic
def broadcast(typing_context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)(ir.Undefined)
        for place in range(PANEL_WIDTH):
            vector = builder.insert_element(vector, arguments[0], ir.IntType(32)(place))
        return vector

    return Lanes(number)(number), generate


def define_operator(instruction: str, python_operator: Any) -> None:
    """Let one of Python's operators on two rows compile to one of LLVM's instructions."""

    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # "contract" allows a fused multiply-add.
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return left(left, left), generate

    overload(python_operator)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, Lanes) else None)


define_operator("fadd", operator.add)
define_operator("fsub", operator.sub)
define_operator("fmul", operator.mul)

# Each outer function gets the arguments' types, and returns the function that Numba compiles in the place of ours.
overload(get)(lambda panel, row: lambda panel, row: load(panel, row))
overload(put)(lambda panel, row, values: lambda panel, row, values: store(panel, row, values))
overload(in_double)(lambda values: lambda values: extend(values))
overload(all_equal)(lambda number: lambda number: broadcast(number))
