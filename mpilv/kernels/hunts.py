"""The second half of the picks of `traits`: hunts, and the efficacies of offspring.

They touch only the site that a pick has moved to. So they can wait until a later pick comes to one
of those sites, and are then made together, in short loops that the processor can overlap.
"""

import numpy as np
from numpy import uint64 as u64

from mpilv.base.compiling import inlined
from mpilv.kernels.clock import CATCHES_LEFT, GAUSSIANS_LEFT
from mpilv.kernels.gaussians import ONE
from mpilv.kernels.herds import COUNT, FROM_SITE, LINE, PENDING, PREY_MARK, SITE_WEIGHT, herd_of
from mpilv.kernels.individual_draws import (
    BIRTHS,
    CATCHES,
    GAUSSIANS,
    HUNTERS,
    HUNTS,
    STOCK,
    YOUNG,
    Dice,
    draw_catches,
    draw_gaussians,
)
from mpilv.kernels.lanes import (
    bits_below,
    load,
    lowest_bit,
    narrow_high_product,
    rarely,
    select,
    set_bits,
    store,
    where_below,
    where_bit,
)
from mpilv.kernels.streams import Word

_1 = np.uint64(1)


@inlined
def settle(pens: np.ndarray, rates: np.ndarray, dice: Dice, hunts: Word, births: Word) -> int:
    """Complete what is pending. Return how many prey were caught."""
    stream, words, clock, _ = dice
    for k in range(births):
        home = u64(words[BIRTHS + k])
        herd, count = herd_of(pens, home)
        pens[home + COUNT] -= PENDING
        words[YOUNG + k] = herd + count - _1
    young, catches, caught_in_all = births, u64(clock[CATCHES_LEFT]), 0
    weight = 2 * (ONE - rates[SITE_WEIGHT])
    for k in range(hunts):
        home, efficacy = u64(words[HUNTS + k]), words[HUNTERS + k]
        first, left = herd_of(pens, home)
        while left:
            if rarely(catches < LINE):
                draw_catches(stream, words)
                catches = STOCK
            if rarely(young > STOCK - LINE):
                _mutate(pens, dice, young)
                young = u64(0)
            tried, members = min(left, LINE), load(pens, first)
            catches -= tried
            chance = narrow_high_product((members ^ PREY_MARK) + efficacy, weight)
            chance = where_below(members, PREY_MARK, 0, chance + pens[home + FROM_SITE])
            caught = bits_below(load(words, CATCHES + catches), chance) & (_1 << tried) - _1
            store(pens, first, where_bit(caught, efficacy, members))
            young = _list_caught(words, young, first, caught)
            caught_in_all += set_bits(caught)
            first, left = first + LINE, left - tried
        pens[home + COUNT] -= PENDING  # Last, or loading the line would wait for this store.
    clock[CATCHES_LEFT] = catches
    _mutate(pens, dice, young)
    return caught_in_all


@inlined
def _list_caught(words: np.ndarray, young: Word, first: Word, caught: Word) -> Word:
    """Three are always listed, since a loop's varying length would be guessed wrongly."""
    at, bits = YOUNG + young, caught
    for k in range(u64(3)):
        words[at + k], bits = first + lowest_bit(bits), bits & bits - _1
    while rarely(bits != 0):
        words[at + u64(3)], bits, at = first + lowest_bit(bits), bits & bits - _1, at + _1
    return young + u64(set_bits(caught))


@inlined
def _mutate(pens: np.ndarray, dice: Dice, young: Word) -> None:
    """Each of the YOUNG has its parent's value, and tries Gaussian offsets until one is valid."""
    stream, words, clock, width = dice
    waiting, left = young if width else u64(0), u64(clock[GAUSSIANS_LEFT])
    while waiting:
        if left < waiting:
            draw_gaussians(stream, words, width)
            left = STOCK
        left, failed = left - waiting, u64(0)
        for k in range(waiting):
            place, offset = words[YOUNG + k], words[GAUSSIANS + left + k]
            parent = u64(pens[place])
            valid = np.uint32((parent & u64(PREY_MARK - 1)) + offset) <= ONE
            pens[place], words[YOUNG + failed] = select(valid, parent + offset, parent), place
            failed += u64(not valid)
        waiting = failed
    clock[GAUSSIANS_LEFT] = left
