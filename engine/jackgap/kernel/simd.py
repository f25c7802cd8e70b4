"""A SIMD vector of `LANES` doubles as a numba type, with its arithmetic, loads and stores.

LLVM's own vectoriser leaves a third of a 25-scenario loop to scalar code, and needs licence to
reorder sums. Explicit vectors avoid both, and LLVM lowers them for any processor.
"""

import operator
import struct
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from jackgap.kernel.jit import inlined
from jackgap.kernel.records import LANES

DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
WORDS = ir.VectorType(ir.IntType(64), LANES)
LANE_NUMBERS = ir.VectorType(ir.IntType(32), LANES)


class SimdType(types.Type):
    """The numba type of a SIMD vector."""


simd = SimdType("Simd")


@register_model(SimdType)
class SimdModel(models.PrimitiveModel):
    """Tells numba to represent a `SimdType` as an LLVM vector."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, DOUBLES)


def _bits(number: float) -> int:
    """Return the bits of a double as an integer."""
    return int(struct.unpack("<q", struct.pack("<d", number))[0])


def _as_vector(builder: Any, value: Any) -> Any:
    """Broadcast a scalar to every lane, and leave a vector as it is."""
    if value.type == DOUBLES:
        return value
    single = builder.insert_element(DOUBLES(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, LANE_NUMBERS(None))


def _lanewise(emit: Callable[..., Any]) -> Any:
    """Make a lane-by-lane intrinsic of two operands, each a vector or a scalar."""

    @intrinsic
    def operation(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
            return emit(builder, *(_as_vector(builder, operand) for operand in operands))

        return simd(*(t if t == simd else types.float64 for t in (left, right))), generate

    return operation


def _define_operator(operators: list[Any], instruction: str) -> None:
    """Overload Python's operators for vectors with an LLVM instruction."""
    # "contract" lets a product and a sum fuse, and allows no other change to the arithmetic.
    operation = _lanewise(lambda ops, a, b: getattr(ops, instruction)(a, b, flags=["contract"]))

    def choose(left: Any, right: Any) -> Any:
        if simd in (left, right):
            return lambda left, right: operation(left, right)
        return None

    for symbol in operators:
        overload(symbol, jit_options={"forceinline": True}, strict=False)(choose)


_define_operator([operator.add, operator.iadd], "fadd")
_define_operator([operator.sub], "fsub")
_define_operator([operator.mul], "fmul")
_define_operator([operator.truediv], "fdiv")


def _greater(ops: Any, a: Any, b: Any) -> Any:
    return ops.select(ops.fcmp_ordered(">", a, b), a, b)


_first_operand = _lanewise(lambda _ops, a, _b: a)
maximum = _lanewise(_greater)
minimum = _lanewise(lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), a, b))
#: 1 in the lanes where the first operand is below the second, and 0 elsewhere.
is_less = _lanewise(
    lambda ops, a, b: ops.select(ops.fcmp_ordered("<", a, b), DOUBLES(1.0), DOUBLES(0.0))
)


@inlined
def splat(number: float) -> Any:
    """Return a vector with the same number in every lane."""
    return _first_operand(number, number)


@intrinsic
def _lane_numbers(_typing: Any) -> Any:
    return simd(), lambda *_: DOUBLES([float(lane) for lane in range(LANES)])


@inlined
def lane_mask(count: int) -> Any:
    """Return 1 in the first ``count`` lanes and 0 in the rest, to mask the end of an array."""
    return is_less(_lane_numbers(), count)


@intrinsic
def load(_typing: Any, pointer: Any, _index: Any) -> Any:
    """Read the vector that starts at ``pointer[index]``."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
        address = builder.gep(operands[0], [operands[1]])
        return builder.load(builder.bitcast(address, DOUBLES.as_pointer()), align=8)

    return simd(pointer, types.int64), generate


@intrinsic
def store(_typing: Any, pointer: Any, _index: Any, _vector: Any) -> Any:
    """Write a vector from ``pointer[index]`` on."""

    def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> None:
        address = builder.gep(operands[0], [operands[1]])
        builder.store(operands[2], builder.bitcast(address, DOUBLES.as_pointer()), align=8)

    return types.void(pointer, types.int64, simd), generate


def _reduction(combine: Callable[..., Any]) -> Any:
    """Make an intrinsic that combines the lanes by halving, in one order on every processor."""

    @intrinsic
    def operation(_typing: Any, _vector: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, operands: Any) -> Any:
            vector, width = operands[0], LANES
            while width > 1:
                width //= 2
                picks = ir.VectorType(ir.IntType(32), width)
                low = builder.shuffle_vector(vector, vector, picks(list(range(width))))
                high = builder.shuffle_vector(vector, vector, picks(list(range(width, 2 * width))))
                vector = combine(builder, low, high)
            return builder.extract_element(vector, ir.IntType(32)(0))

        return types.float64(simd), generate

    return operation


reduce_sum, reduce_max = _reduction(lambda ops, a, b: ops.fadd(a, b)), _reduction(_greater)


@intrinsic
def split_binary(_typing: Any, _vector: Any) -> Any:
    """Return (m, e) with x = m * 2^e and m in [sqrt(1/2), sqrt(2)), for normal positive x."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        root_half = _bits(0.5**0.5)
        word = builder.add(builder.bitcast(operands[0], WORDS), WORDS(_bits(1.0) - root_half))
        mantissa = builder.add(builder.and_(word, WORDS(2**52 - 1)), WORDS(root_half))
        # AVX2 cannot convert 64-bit integers, so read the exponent as the low bits of 2^52.
        biased = builder.or_(builder.lshr(word, WORDS(52)), WORDS(_bits(2.0**52)))
        exponent = builder.fsub(builder.bitcast(biased, DOUBLES), DOUBLES(2.0**52 + 1023))
        parts = [builder.bitcast(mantissa, DOUBLES), exponent]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(simd, 2)(simd), generate


@intrinsic
def nearest_power_of_two(_typing: Any, _vector: Any) -> Any:
    """Return (k, 2^k) with k the whole number nearest to x, for |x| < 1022."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        # Beside 2^52 a double has no fraction, and its low bits are k's biased exponent.
        offset = DOUBLES(2.0**52 + 1023)
        rounded = builder.fadd(operands[0], offset)
        power = builder.shl(builder.bitcast(rounded, WORDS), WORDS(52))
        parts = [builder.fsub(rounded, offset), builder.bitcast(power, DOUBLES)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(simd, 2)(simd), generate
