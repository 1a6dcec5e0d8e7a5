"""From TOML to a checked job, its sweep and its points.

text          reads a job file or a `--set` into a table, and writes values as TOML
limits        copies a table into TOML's types, and refuses what is too deep or too large
keys          dotted keys, within which a user's name may have dots of its own
sweep         the axes of `[sweep]`
design        cases from the rows of a table
parameters    what `[parameters]` means for axes and records
changing      what `--set` and `Job.set` do to a table
point         the keys of one point of an ensemble
rare          those of rare extinctions
survey        the keys of one point of a survey
until         the error that a job wants, and its limits
serving       which schedules can run it
hints         what to say of keys that are misplaced or do nothing
stored        the text that a results file keeps of its job
swept_points  the points of a sweep, each checked when it is asked for
job           `ExpandedJob`, which joins all of those
variants      its copies with a schedule, a seed, a round or a kernel
comparing     whether a job is the stored one, an extension of it, or another
template      the jobs that `mpilv new` prints
"""

from mpilv.job.job import ExpandedJob

__all__ = ["ExpandedJob"]
