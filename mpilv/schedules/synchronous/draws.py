"""Each site's uniform number in an update. It depends on the key, the time and the site alone.

Its upper 16 bits are the site's byte in two vectors of its piece's stream. Only if those tie with a
chance are the lower ones drawn, and for that site alone, so rare events do not clump.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.byte_lanes import as_wide
from mpilv.jit.compiling import inlined
from mpilv.jit.simd import Vector
from mpilv.jit.streams import TIE, load_lanes, philox, sfc64

SPAN = 2**16  # A site's number lies from 0 up to this.
_LOWER_BITS = 37  # with which a float still holds it


@inlined
def _mixed(word: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    word = (word ^ word >> u64(30)) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> u64(27)) * u64(0x94D049BB133111EB)
    return word ^ word >> u64(31)


@inlined
def piece_stream(stream: np.ndarray, site: int) -> tuple[Vector, ...]:
    """For the piece that begins at a site. Philox for each piece would cost more than its sites."""
    (a, b, c, counter), salt = load_lanes(stream), _mixed(u64(site))
    return _mixed(a + salt), _mixed(b + salt), _mixed(c + salt), counter


@inlined
def whole_parts(state: tuple[Vector, ...]) -> tuple[Vector, Vector, tuple[Vector, ...]]:
    """The high and the low bytes of the next WIDE sites, and the next state."""
    high, state = sfc64(state)
    low, state = sfc64(state)
    return as_wide(high), as_wide(low), state


@inlined
def fraction(key: np.ndarray, time: int, substep: int, site: int) -> float:
    word = philox(key, u64(TIE), u64(time), u64(substep), u64(site))[0]
    return np.int64(word >> u64(64 - _LOWER_BITS)) * 2.0**-_LOWER_BITS
