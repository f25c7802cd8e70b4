"""The numba decorators of the kernel, and the operations that numba lacks for bare pointers."""

from typing import Any

from llvmlite import ir
from numba import cfunc, njit, types
from numba.extending import intrinsic

from jackgap.kernel.records import FloatPointer, IntPointer

#: Compiles a small function that is merged into its caller. So is whatever it is the first to call.
inlined = njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True)
#: Compiles a function that stays one.
compiled = njit(error_model="numpy", no_cpython_wrapper=True)

#: The numba type for each annotation of a record's fields.
FIELD_TYPES = {
    int: types.int64,
    float: types.float64,
    FloatPointer: types.CPointer(types.float64),
    IntPointer: types.CPointer(types.int64),
}


def entry(*records: Any) -> Any:
    """Return a decorator for a C entry point that takes a pointer to each of these records."""
    pointers = [
        types.CPointer(types.NamedTuple([FIELD_TYPES[t] for t in r.__annotations__.values()], r))
        for r in records
    ]
    return cfunc(types.void(*pointers), error_model="numpy")


@intrinsic
def shifted(_typing: Any, pointer: Any, _offset: Any) -> Any:
    """Return the pointer moved on by ``offset`` elements."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        return builder.gep(operands[0], [operands[1]])

    return pointer(pointer, types.int64), generate


@intrinsic
def square_root(_typing: Any, _number: Any) -> Any:
    """Take a square root in one instruction, where ``math.sqrt`` would call the C library."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        root = builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()])
        return builder.call(root, operands)

    return types.float64(types.float64), generate


@inlined
def dot(left: FloatPointer, right: FloatPointer, count: int) -> float:
    """Return the inner product of the first ``count`` elements behind two pointers."""
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total
