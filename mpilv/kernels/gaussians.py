"""Gaussian values cut to [0, 1], in fixed point. The logarithm and sine are polynomials written
out here, since those of the C library differ between machines."""

import math

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined, kernel, outlined
from mpilv.kernels.streams import DISORDER, Word, fill_words, seed_single, single_word

ONE = 2**30
# From this width on, most Gaussian values would fall outside [0, 1]. A uniform value is proposed
# instead, and kept if it is nearer to the centre than a Box-Muller radius.
WIDE = 0.6

_LOG = tuple(2 / k for k in range(15, 0, -2))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(15, 0, -2))
_COSINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(16, -1, -2))
_LN_2, _BITS_OF_ROOT_HALF = 0.6931471805599453, 0x3FE6A09E667F3BCD


@inlined
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Eight coefficients, the highest power first."""
    return (
        (((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]
    ) * x + c[7]


@inlined
def _radius(word: Word, width: float) -> float:
    value = (np.int32(word >> u64(33)) + 0.5) * 2.0**-31
    bits = np.float64(value).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    logarithm = ratio * _polynomial(_LOG, ratio * ratio) + np.int32(exponent) * _LN_2
    return min(width * math.sqrt(-2 * logarithm), 4.0) * ONE


@inlined
def _pair(word: Word, width: float) -> tuple[float, float]:
    radius = _radius(word, width) * (1 - 2 * np.int32(word >> u64(32) & u64(1)))
    angle = (np.int32(word) + 0.5) * (math.pi * 2.0**-32)
    square = angle * angle
    cosine = _polynomial(_COSINE, square) * square + 1
    return radius * angle * _polynomial(_SINE, square), radius * cosine


@outlined
def fill_gaussians(stream: np.ndarray, width: float, words: np.ndarray, out: np.ndarray) -> None:
    """Offsets for a narrow width, radii for a wide one. `words` is room to work, half as long."""
    half = u64(len(words))
    fill_words(stream, words)
    if width < WIDE:
        for k in range(half):
            out[k], out[half + k] = _pair(words[k], width)
        return
    for k in range(half):
        out[k] = _radius(words[k], width)
    fill_words(stream, words)
    for k in range(half):
        out[half + k] = _radius(words[k], width)


@inlined
def proposal(stream: np.ndarray, centre: Word, width: float, gaussian: Word) -> Word:
    """A value around `centre`, from an entry of `fill_gaussians`. Draw again unless `is_valid`."""
    if width < WIDE:
        return centre + gaussian
    value = np.int64(single_word(stream) >> u64(34))
    return value if abs(value - centre) < gaussian else -1


@inlined
def is_valid(value: int) -> bool:
    return 0 <= value <= ONE


@kernel
def draw_disorder(
    stream: np.ndarray,
    key: np.ndarray,
    first_site: int,
    sites: int,
    centre: int,
    width: float,
    out: np.ndarray,
) -> None:
    """Each site has its own stream, so that any rank can know any site."""
    for k in range(len(out)):
        seed_single(stream, key, DISORDER, 0, (first_site + k) % sites)
        value = -1
        while not is_valid(value):
            word = single_word(stream)
            gaussian = _pair(word, width)[0] if width < WIDE else _radius(word, width)
            value = proposal(stream, centre, width, int(gaussian))
        out[k] = value
