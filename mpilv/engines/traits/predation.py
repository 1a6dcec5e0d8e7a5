"""The second half of the picks of individuals: predation, and the efficacies of offspring.

They touch only the site that a pick has moved to. So they can wait until a later pick comes to one
of those sites, and are then made together, in short loops that the processor can overlap.
"""

import numpy as np
from numpy import uint64 as u64

from mpilv.engines.traits.random_buffer import STOCK, draw_catches, draw_gaussians
from mpilv.engines.traits.site_lists import (
    COUNT,
    FROM_SITE,
    LINE,
    PENDING,
    PREY_MARK,
    SiteLists,
    TraitRules,
    members_of,
)
from mpilv.jit.chances import ONE
from mpilv.jit.compiling import inlined
from mpilv.jit.intrinsics import not_unrolled, rarely, set_bits
from mpilv.jit.records import Record
from mpilv.jit.simd import LANES, load_short, narrow_high_product, store, top_bits, where_below
from mpilv.jit.streams import Word
from mpilv.schedules.steps import Context

# Its efficacy, the weight of efficacies, the site's share, and whether its offspring mutate.
Hunter = tuple[Word, int, Word, bool]
_1, _LANES = np.uint64(1), np.uint64(LANES)
_LANE_NUMBERS = np.arange(LANES, dtype=np.uint32)
# For each byte, the places of its set bits, from the lowest on.
_SET_PLACES = np.array(
    [sorted(range(8), key=lambda k: ~byte >> k & 1) for byte in range(256)], np.uint8
).ravel()


@inlined
def complete_pending(
    rules: TraitRules, lists: SiteLists, context: Context, predations: Word, births: Word
) -> int:
    """Return how many prey were caught. Afterwards no site is PENDING."""
    lines, buffer, step = lists.lines, lists.buffer, context.step
    if not rules.mutation:  # The newborn are copies of their parents already.
        for k in range(births):
            not_unrolled()
            lines[u64(buffer.birth_sites[k]) + COUNT] -= PENDING
        births = u64(0)
    for k in range(births):
        not_unrolled()
        home = u64(buffer.birth_sites[k])
        first, count = members_of(lines, home)
        lines[home + COUNT] -= PENDING
        buffer.offspring[k], buffer.parents[k] = first + count - _1, lines[first + count - _1]
    offspring, mutated, catches = births, u64(0), u64(step.catches_left)
    weight = 2 * (ONE - rules.site_weight)
    for k in range(predations):
        home, efficacy = u64(buffer.predation_sites[k]), u64(buffer.predators[k])
        first, left = members_of(lines, home)
        hunter = efficacy, weight, lines[home + FROM_SITE], rules.mutation != 0
        while True:
            if rarely(catches < LINE):
                draw_catches(buffer, context.stream)
                catches = STOCK
            if rarely(offspring > STOCK - LINE):
                _mutate(lines, buffer, context.stream, step, rules.mutation, offspring)
                mutated, offspring = mutated + offspring, u64(0)
            if not rarely(left > _LANES):
                catches -= left
                offspring = _try(lists, hunter, first, left, catches, offspring)
                break
            tried = min(left, LINE)
            catches -= tried
            offspring = _try(lists, hunter, first, _LANES, catches, offspring)
            offspring = _try(
                lists, hunter, first + _LANES, tried - _LANES, catches + _LANES, offspring
            )
            first, left = first + LINE, left - tried
            if not left:
                break
        lines[home + COUNT] -= PENDING  # Last, or loading the line would wait for this store.
    step.catches_left = catches
    _mutate(lines, buffer, context.stream, step, rules.mutation, offspring)
    return int(np.int64(mutated + offspring - births))


@inlined
def _try(
    lists: SiteLists, hunter: Hunter, first: Word, count: Word, catch: Word, listed: Word
) -> Word:
    """Try up to LANES members at once. Those caught become offspring; return how many there are.

    Offspring that must mutate are listed for `_mutate`, and the others are written at once.
    """
    efficacy, weight, from_site, mutates = hunter
    buffer, members = lists.buffer, load_short(lists.lines, first)
    chance = narrow_high_product((members ^ PREY_MARK) + efficacy, weight) + from_site
    hits = load_short(buffer.catches, catch) - chance & members  # in each lane's top bit
    if not mutates:
        hits = hits & load_short(_LANE_NUMBERS, 0) - count
        store(lists.lines, first, where_below(hits, PREY_MARK, members, efficacy))
        return listed + u64(set_bits(top_bits(hits)))
    caught = top_bits(hits) & (_1 << count) - _1
    store(buffer.offspring, listed, load_short(_SET_PLACES, caught * _LANES) + first)
    store(buffer.parents, listed, (members & 0) + efficacy)
    return listed + u64(set_bits(caught))


@inlined
def _mutate(
    lines: np.ndarray, buffer: Record, stream: np.ndarray, step: Record, width: float, waiting: Word
) -> None:
    """Each offspring tries Gaussian offsets from its parent's value until one is valid."""
    if not width:
        return
    left = u64(step.gaussians_left)
    while waiting:
        if rarely(left < waiting):
            draw_gaussians(buffer, stream, width)
            left = STOCK
        left, failed = left - waiting, u64(0)
        for k in range(waiting):
            not_unrolled()
            place, parent = buffer.offspring[k], buffer.parents[k]
            offset = buffer.gaussians[left + k]
            lines[place] = parent + offset
            buffer.offspring[failed], buffer.parents[failed] = place, parent
            failed += u64(np.uint32((parent & u64(PREY_MARK - 1)) + offset) > ONE)
        waiting = failed
    step.gaussians_left = left
