"""Who is counted: the one rule that all estimators follow, and the tallies that report it.

A run counts at a time if it is finished, was followed until then, and still has the species that
`survivors` asks for. It counts in a mean over a window if it does so at the window's end. Moments
pool single samples, so for them it counts at each time on its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

STOPPED, SITE_LIMIT = 2, 3  # values of `status`

LEFT_OUT = "left_out"
# The reasons, which add up to it. Each is a variable of an estimate to which it applies.
REASONS = {
    "left_out_unfinished": "still unfinished",
    "left_out_stopped": "that had stopped",
    "left_out_site_limit": "that had reached site_limit",
    "left_out_extinct": "that had lost a species",
    "left_out_competing": "that lost another species first",
    "left_out_undefined": "that gave no value",
    "left_out_unrecorded": "without snapshots",
    "left_out_alive": "that had stopped while the species lived",
}
UNFINISHED, ENDED, AT_LIMIT, EXTINCT, OUTLIVED, UNDEFINED, UNRECORDED, ALIVE = REASONS
# Runs that count, though not as they were recorded.
PARTLY = "partly_counted"
REMARKS = {
    PARTLY: "Counted only until they ended or lost a species: {}.",
    "held": "Counted at the last state: {} that had stopped.",
    "absent": "Counted as absent: {} that had stopped with the species extinct.",
    "absent_below": "Counted as absent: {} that had stopped with the species under extinct_below.",
    "competing": "Counted as no extinction: {} that lost another species first.",
    "escaped": "Counted as no extinction: {} that reached site_limit first.",
    "censored": "Censored: {} that ended with no extinction.",
    "rounded": "In {} the time of extinction is rounded up to a whole step, since the file has no "
    "exact_extinction_time; run the job again for that.",
}
TALLIES = (LEFT_OUT, *REASONS, *REMARKS)
# No option asked for these, and they bias the value.
WARNED_OF = (AT_LIMIT, ALIVE, "escaped", "rounded")

Tallies = dict[str, Any]


class BiasWarning(UserWarning):
    """Of the tallies in `WARNED_OF`. The commands say it without a traceback's form."""


@dataclass(frozen=True)
class Rule:
    """What an estimator was asked to count."""

    survivors: bool | str = False
    last_state: bool = False  # whether a stopped run goes on counting, as it was when it stopped
    only: str | None = None  # the one species measured: once it is extinct, 0 is known for ever


@dataclass(frozen=True)
class Census:
    """For each finished run, the first time at which it does not count, and the reason."""

    until: np.ndarray
    reasons: np.ndarray

    @classmethod
    def of(cls, statuses: np.ndarray, ends: np.ndarray) -> "Census":
        # The step in which a site passed its limit may have been cut short.
        at_limit = statuses == SITE_LIMIT
        return cls(ends + ~at_limit, np.where(at_limit, AT_LIMIT, ENDED))

    def extended(self, runs: np.ndarray, last: Any) -> "Census":
        """With these runs known up to the time `last`, although they ended."""
        return Census(np.where(runs, last + 1, self.until), self.reasons)

    def surviving(self, lost: np.ndarray) -> "Census":
        """With each run left out from the time at which it `lost` a species; NaN is never."""
        return Census(np.fmin(self.until, lost), np.where(lost < self.until, EXTINCT, self.reasons))

    def left_out(self, times: Any) -> Tallies:
        return {
            reason: reached(self.until[self.reasons == reason], times)
            for reason in (ENDED, AT_LIMIT, EXTINCT)
        }


def reached(moments: np.ndarray, times: Any) -> np.ndarray:
    """How many of the moments have come by each of the times."""
    return np.searchsorted(np.sort(moments), times, "right")


def summed_up(tallies: Tallies) -> Tallies:
    """Those that apply, after the total."""
    total = sum(tallies.get(reason, 0) for reason in REASONS)
    return {LEFT_OUT: total} | {key: count for key, count in tallies.items() if np.any(count)}


def is_of_survivors(estimate: xr.Dataset | Tallies) -> bool:
    return any(key in estimate and _runs(estimate[key]) for key in (ENDED, EXTINCT, PARTLY))


def in_words(estimate: xr.Dataset | Tallies) -> str:
    """Sentences on an estimate's tallies, or nothing if every run counts as it was recorded."""
    runs = {key: text for key in TALLIES if key in estimate and (text := _runs(estimate[key]))}
    sentences = []
    if parts := [f"{runs[key]} {why}" for key, why in REASONS.items() if key in runs]:
        sentences.append(f"Left out: {'; '.join(parts)}.")
    if is_of_survivors(estimate):
        sentences.append("So the values are those of survivors.")
    if ALIVE in runs:
        sentences.append("That may bias the value; low and high allow for any fate of those runs.")
    sentences += [text.format(runs[key]) for key, text in REMARKS.items() if key in runs]
    if AT_LIMIT in runs or "escaped" in runs:
        sentences.append(
            "Those at the limit grew most, which may bias this; raise model.site_limit."
        )
    return " ".join(sentences)


def _runs(tally: Any) -> str:
    counts = np.nan_to_num(np.asarray(tally, float))
    if not (most := int(counts.max(initial=0))):
        return ""
    return f"{'up to ' * bool(counts.min() < most)}{most:,} run{'s' * (most > 1)}"
