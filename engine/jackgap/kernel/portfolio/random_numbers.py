"""NumPy's SeedSequence, SFC64 generator and draws in compiled code, to match `models.streams`.

The generator's state is a tuple that each step returns, which keeps it in registers.
"""

from typing import Any

from numba import int64, uint64

from jackgap.kernel.elementary import exp, scalar_log
from jackgap.kernel.jit import compiled, inlined, square_root
from jackgap.kernel.portfolio.layout import ReturnSampler
from jackgap.kernel.records import IntPointer
from jackgap.kernel.simd import lane_mask, reduce_sum, splat

#: The mask of 32 bits.
WORD = 0xFFFFFFFF
#: The constants of SeedSequence's hash.
ENTROPY_STEP, OUTPUT_START, OUTPUT_STEP = 0x931E8875, 0x8B51F9DD, 0x58F38DED
#: The hash's multiplier after the 20 steps that take in a seed and a purpose.
ENTROPY_START = 0x43B0D7E5 * ENTROPY_STEP**20 & WORD
#: The multipliers with which SeedSequence mixes two words.
MIX_LEFT, MIX_RIGHT = 0xCA01F9DD, 0x4973F715


@inlined
def _hash(word: int, multiplier: int, step: int) -> tuple[int, int]:
    """Hash a word as SeedSequence does, and return it with the next multiplier."""
    advanced = multiplier * step & WORD
    product = (word ^ multiplier) * advanced & WORD
    return product ^ (product >> 16), advanced


@inlined
def _mix(entry: int, word: int, multiplier: int) -> tuple[int, int]:
    """Mix a word into an entry of the entropy pool."""
    hashed, multiplier = _hash(word, multiplier, ENTROPY_STEP)
    mixed = (MIX_LEFT * entry - MIX_RIGHT * hashed) & WORD
    return mixed ^ (mixed >> 16), multiplier


@inlined
def _output(low: int, high: int, multiplier: int) -> tuple[Any, int]:
    """Make 64 bits of the generator's state from two entries of the entropy pool."""
    low, multiplier = _hash(low, multiplier, OUTPUT_STEP)
    high, multiplier = _hash(high, multiplier, OUTPUT_STEP)
    return uint64(low | high << 32), multiplier


@inlined
def next_word(state: Any) -> tuple[Any, Any]:
    """Draw 64 bits, by one step of SFC64."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = c << uint64(24) | c >> uint64(40)
    return word, (b ^ b >> uint64(11), c + (c << uint64(3)), rotated + word, counter + uint64(1))


@compiled
def seed(pool: IntPointer, run: int, replication: int, generation: int) -> Any:
    """Return the state of ``SFC64(SeedSequence(seed, spawn_key=(purpose, run, replication)))``.

    In ``generation`` 1, return the state of the first generator that this one spawns.
    """
    p0, p1, p2, p3, multiplier = pool[0], pool[1], pool[2], pool[3], ENTROPY_START
    for k in range(2 + generation):
        word = run if k == 0 else replication if k == 1 else 0
        p0, multiplier = _mix(p0, word, multiplier)
        p1, multiplier = _mix(p1, word, multiplier)
        p2, multiplier = _mix(p2, word, multiplier)
        p3, multiplier = _mix(p3, word, multiplier)
    a, multiplier = _output(p0, p1, OUTPUT_START)
    b, multiplier = _output(p2, p3, multiplier)
    c, multiplier = _output(p0, p1, multiplier)
    state = (a, b, c, uint64(1))
    for _ in range(12):
        _, state = next_word(state)
    return state


@inlined
def next_uniform(state: Any) -> tuple[float, Any]:
    """Draw a uniform number in [0, 1)."""
    word, state = next_word(state)
    return int64(word >> uint64(11)) * 2.0**-53, state


@compiled
def _next_exponential(state: Any) -> tuple[float, Any]:
    uniform, state = next_uniform(state)
    return -scalar_log(1.0 - uniform), state


@compiled
def _next_tail_normal(edge: float, state: Any) -> tuple[float, Any]:
    """Draw from the normal tail past ``edge``, by Marsaglia's method."""
    while True:
        excess, state = _next_exponential(state)
        excess /= edge
        threshold, state = _next_exponential(state)
        if 2.0 * threshold > excess * excess:
            return edge + excess, state


@inlined
def next_normal(sampler: ReturnSampler, state: Any) -> tuple[float, Any]:
    """Draw a standard normal by the ziggurat method (Marsaglia and Tsang 2000).

    99% of draws fall in a layer's core and cost one word.
    """
    while True:
        word, state = next_word(state)
        layer = int64(word & uint64(0xFF))
        fraction = int64(word >> uint64(9)) & (2**52 - 1)
        size = fraction * sampler.widths[layer]
        # The second half of the table is negated, which spares a branch on the sign bit.
        signed = fraction * sampler.widths[int64(word & uint64(0x1FF))]
        if size < sampler.cores[layer]:
            return signed, state
        if layer == 0:
            size, state = _next_tail_normal(sampler.cores[0], state)
            return (-size if fraction >> 8 & 1 else size), state
        uniform, state = next_uniform(state)
        bottom = sampler.heights[layer]
        height = (sampler.heights[layer - 1] - bottom) * uniform + bottom
        if height < reduce_sum(exp(splat(-0.5 * size * size)) * lane_mask(1)):
            return signed, state


@compiled
def next_chi_square(sampler: ReturnSampler, state: Any) -> tuple[float, Any]:
    """Draw a chi-square by Marsaglia and Tsang's gamma method.

    It needs more than two degrees of freedom.
    """
    mode = sampler.dof / 2 - 1 / 3
    step = 1.0 / square_root(9.0 * mode)
    while True:
        normal, state = next_normal(sampler, state)
        root, square = 1.0 + step * normal, normal * normal
        if root <= 0.0:
            continue
        cube = root * root * root
        uniform, state = next_uniform(state)
        if uniform < 1.0 - 0.0331 * square * square:
            return 2.0 * mode * cube, state
        if scalar_log(uniform) < 0.5 * square + mode * (1.0 - cube + scalar_log(cube)):
            return 2.0 * mode * cube, state


@inlined
def next_half(state: Any, spare: int) -> tuple[int, Any, int]:
    """Draw 32 bits. The other half of their word is ``spare`` for the next call, or -1 if used."""
    if spare >= 0:
        return spare, state, -1
    word, state = next_word(state)
    return int64(word & uint64(WORD)), state, int64(word >> uint64(32))


@inlined
def shuffle(items: Any, count: int, state: Any, spare: int) -> tuple[Any, int]:
    """Shuffle in place, by Fisher and Yates's method.

    A draw that is too large swaps nothing, which needs no branch.
    """
    last, mask = count - 1, 0
    while mask < last:
        mask += mask + 1
    while last > 0:
        lowest = mask >> 1
        while last > lowest:
            half, state, spare = next_half(state, spare)
            other = min(half & mask, last)
            items[last], items[other] = items[other], items[last]
            last -= (half & mask) <= last
        mask = lowest
    return state, spare
