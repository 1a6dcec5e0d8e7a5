"""Random streams.

A stream is nine xoshiro256++ generators (Blackman and Vigna, ACM Trans. Math. Softw. 47, 36
(2021)): eight that run side by side for picks, and one for single draws. Their states come from
Philox4x64-10 (Salmon et al., SC11), keyed by the realization and counted by purpose and place.
"""

import hashlib
from typing import Any

import numpy as np
from numpy import uint64 as u64

from mpilv.jit.compiling import inlined, kernel, outlined
from mpilv.jit.intrinsics import high_product, set_bits
from mpilv.jit.simd import LANES, Vector, load, store

Word = Any  # an integer in compiled code
STREAM_WORDS = 4 * LANES + 4
_SINGLE = 4 * LANES

# Purposes. Their numbers are part of every trajectory.
PICKS, START, START_SPLIT, PATCH, PATCH_SPLIT, SEASONS, DISORDER, WINDOW, TILE, CULL = range(10)
BUNDLE = 20
UPDATE, TIE = 30, 31
DILUTION = 45


def realization_key(point_key: bytes, realization: int) -> np.ndarray:
    digest = hashlib.blake2b(realization.to_bytes(8, "little"), key=point_key, digest_size=16)
    return np.frombuffer(bytearray(digest.digest()), "<u8")


def point_key(seed: int, stream_name: str) -> bytes:
    return hashlib.blake2b(f"{seed} {stream_name}".encode(), digest_size=32).digest()


@outlined
def philox(key: np.ndarray, a: Word, b: Word, c: Word, d: Word) -> tuple[Word, Word, Word, Word]:
    low, high = key[0], key[1]
    first, second = u64(0xD2E7470EE14C6C93), u64(0xCA5A826395121157)
    for _ in range(10):
        a, b, c, d = (
            high_product(second, c) ^ b ^ low,
            second * c,
            high_product(first, a) ^ d ^ high,
            first * a,
        )
        low += u64(0x9E3779B97F4A7C15)
        high += u64(0xBB67AE8584CAA73B)
    return a, b, c, d


@outlined
def seed_single(stream: np.ndarray, key: np.ndarray, purpose: Word, when: Word, at: Word) -> None:
    """Seed only the generator for single draws."""
    words = philox(key, u64(purpose), u64(when), u64(at), u64(LANES))
    for k in range(4):
        stream[_SINGLE + k] = words[k]


@outlined
def seed(stream: np.ndarray, key: np.ndarray, purpose: Word, when: Word, at: Word) -> None:
    for lane in range(LANES):
        words = philox(key, u64(purpose), u64(when), u64(at), u64(lane))
        for k in range(4):
            stream[k * LANES + lane] = words[k]
    seed_single(stream, key, purpose, when, at)


@inlined
def load_lanes(stream: np.ndarray) -> tuple[Vector, ...]:
    return load(stream, 0), load(stream, LANES), load(stream, 2 * LANES), load(stream, 3 * LANES)


@inlined
def store_lanes(stream: np.ndarray, state: tuple[Vector, ...]) -> None:
    store(stream, 0, state[0])
    store(stream, LANES, state[1])
    store(stream, 2 * LANES, state[2])
    store(stream, 3 * LANES, state[3])


@inlined
def xoshiro(state: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """The next word and state, for lanes or for one generator."""
    a, b, c, d = state
    total = a + d
    word = ((total << u64(23)) | (total >> u64(41))) + a
    c, d = c ^ a, d ^ b
    return word, (a ^ d, b ^ c, c ^ (b << u64(17)), (d << u64(45)) | (d >> u64(19)))


@inlined
def sfc64(state: tuple[Any, ...]) -> tuple[Any, tuple[Any, ...]]:
    """Likewise for Doty-Humphrey's generator, which takes 11 vector instructions and not 14."""
    a, b, c, counter = state
    word = a + b + counter
    turned = (c << u64(24)) | (c >> u64(40))
    return word, (b ^ (b >> u64(11)), c + (c << u64(3)), turned + word, counter + u64(1))


@outlined
def fill_words(stream: np.ndarray, words: np.ndarray) -> None:
    state = load_lanes(stream)
    for k in range(0, len(words), LANES):
        word, state = xoshiro(state)
        store(words, k, word)
    store_lanes(stream, state)


@inlined
def single_word(stream: np.ndarray) -> Word:
    at = _SINGLE
    word, state = xoshiro((stream[at], stream[at + 1], stream[at + 2], stream[at + 3]))
    stream[at], stream[at + 1], stream[at + 2], stream[at + 3] = state
    return word


@inlined
def below(stream: np.ndarray, count: Word) -> Word:
    return high_product(single_word(stream), u64(count))


@inlined
def uniform(word: Word) -> float:
    """In [0, 1)."""
    return np.int64(word >> u64(11)) * 2.0**-53


@inlined
def rounded_at_random(stream: np.ndarray, value: float) -> int:
    return int(value + uniform(single_word(stream)))


@kernel
def binomial_share(
    stream: np.ndarray, key: np.ndarray, purpose: int, node: int, trials: int, part: int, whole: int
) -> int:
    seed_single(stream, key, purpose, 0, node)
    return binomial(stream, trials, part, whole)


@outlined
def binomial(stream: np.ndarray, trials: int, part: int, whole: int) -> int:
    """Exactly binomial, with probability part / whole below 1, for billions of trials.

    Each trial compares a uniform number with that fraction, and each binary digit settles half.
    """
    successes = 0
    while trials and part:
        settled = 0
        for _ in range(trials // 64):
            settled += set_bits(single_word(stream))
        settled += set_bits(single_word(stream) & ((u64(1) << u64(trials % 64)) - u64(1)))
        part *= 2
        if part >= whole:
            part -= whole
            successes += settled
        trials -= settled
    return successes


@kernel
def draw_words(
    stream: np.ndarray, key: np.ndarray, purpose: int, when: int, at: int, words: np.ndarray
) -> None:
    """For Python. The length of `words` is a multiple of `LANES`."""
    seed(stream, key, purpose, when, at)
    fill_words(stream, words)


def new_stream() -> np.ndarray:
    return np.empty(STREAM_WORDS, np.uint64)
