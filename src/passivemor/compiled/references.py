"""Arrays without reference counts, by Numba's extension API.

Numba counts the references to an array, by atomic operations, each time that it is passed to a function. That makes
reading a netlist three times slower. A kernel's caller keeps the arrays alive, so the counting can go. There is none
for an array that has no owner, as one from `numba.carray` has none.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def without_owners(typing_context: Any, arguments: Any) -> tuple[Any, Callable[..., Any]]:
    """In compiled code: the same tuple of arguments, in which no array has an owner."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def disowned(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                owner = context.data_model_manager[kind].get_field_position("meminfo")
                null = value.type.elements[owner](None)
                return builder.insert_value(value, null, owner)
            if isinstance(kind, types.BaseTuple):
                for place, part_kind in enumerate(kind):
                    part = disowned(part_kind, builder.extract_value(value, place))
                    value = builder.insert_value(value, part, place)
            return value

        return disowned(arguments, values[0])

    return arguments(arguments), generate
