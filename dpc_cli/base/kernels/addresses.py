"""Calling a kernel from another by its address.

Numba would otherwise copy it into each caller, optimise it again there, and compile every caller anew for each type
that is only passed through. Arrays of all types are laid out alike, so a caller may pass any view of the right memory.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dpc_cli.base.kernels.jit import INTERPRETED

_interpreted: list[tuple[Callable[..., None], tuple[Any, ...]]] = []


def address_of(function: Any, *examples: Any) -> int:
    """Of a kernel that returns nothing and never raises, compiled for arguments like these."""
    if INTERPRETED:
        _interpreted.append((function, examples))
        return len(_interpreted) - 1
    signature = tuple(map(numba.typeof, examples))
    function.compile(signature)
    compiled = function.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def _call(_typing: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.none, arguments).as_pointer())
        convention.call_function(builder, function, types.none, arguments, cgutils.unpack_tuple(builder, values[1]))
        return context.get_dummy_value()

    return types.none(address, arguments), generate


def _interpreted_call(address: int, arguments: tuple[Any, ...]) -> None:
    function, examples = _interpreted[address]
    pairs = zip(arguments, examples, strict=True)
    function(*(value.view(like.dtype) if hasattr(like, "view") else value for value, like in pairs))


call: Any = _interpreted_call if INTERPRETED else _call
