"""Named tuples as C structures: how Python hands arrays and numbers to compiled code."""

import struct
from typing import Annotated, Any, TypeAlias

import numpy as np

from jackgap.arrays import Floats

#: Contiguous arrays in Python, and typed pointers in compiled code.
FloatPointer: TypeAlias = Annotated[Any, "float64"]
IntPointer: TypeAlias = Annotated[Any, "int64"]
#: The doubles in one SIMD vector. LLVM splits the vector to fit the processor's registers.
LANES = 8


class Packed:
    """A named tuple packed into the bytes of a C structure. It keeps its arrays alive."""

    def __init__(self, record: Any) -> None:
        self.record = record
        codes = "".join("d" if t is float else "q" for t in type(record).__annotations__.values())
        fields = (f.ctypes.data if isinstance(f, np.ndarray) else f for f in record)
        self.bytes = struct.pack(codes, *fields)


def contiguous(values: Floats) -> Floats:
    return np.ascontiguousarray(values, dtype=np.float64)
