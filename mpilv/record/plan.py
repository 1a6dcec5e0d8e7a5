"""All that one sweep point records."""

from mpilv.base.errors import InputError
from mpilv.base.tasks import Variable
from mpilv.record import OBSERVABLES
from mpilv.record.observable import Observable, RecordContext, text_labels
from mpilv.record.settings import RecordSettings
from mpilv.record.times import Times

_COUNTS = Variable(("time", "species"), "int64", "individuals on the lattice")


class RecordingPlan:
    def __init__(self, context: RecordContext, record: RecordSettings) -> None:
        self.steps, names = context.steps, text_labels(context.model.species_names)
        self.observables = [
            _made(kind, context, settings)
            for kind in OBSERVABLES
            if (settings := getattr(record, kind.KEY))
        ]
        self.coords, self.variables = {"species": names}, dict[str, Variable]()
        self.time_dims = {each.KEY: each.time_dim for each in self.observables}
        if record.count_times:
            self.time_dims[record.counts_key] = "time"
            self.coords["time"] = record.count_times.within(context.steps)
            self.variables["counts"] = _COUNTS
        for each in self.observables:
            self.coords[each.time_dim] = each.times[:1] if each.summed else each.times
            self.coords |= each.coords()
            self.variables |= each.variables()
        if any("other_species" in variable.dims for variable in self.variables.values()):
            self.coords["other_species"] = names
        self.counts_every_step = len(self.coords.get("time", ())) > self.steps
        self.visits = {each: each.visits for each in self.observables}


def _made(kind: type[Observable], context: RecordContext, settings: Times) -> Observable:
    try:
        return kind(context, settings)
    except ValueError as error:
        raise InputError(f"record.{kind.KEY} {error}") from None
