"""The job's keys, table by table."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mpilv.job.design import Design
from mpilv.job.point import JOB_KEYS, Point
from mpilv.job.rare import Rare
from mpilv.job.survey import EQUATIONS, SURVEYS, SurveyPoint
from mpilv.job.sweep import Range
from mpilv.job.text import inline
from mpilv.job.until import Until
from mpilv.lattice.habitats import Habitats
from mpilv.lattice.neighbourhoods import NEIGHBOUR_KEYS
from mpilv.lattice.settings import Lattice
from mpilv.maps.keys import MAP_KEYS
from mpilv.models import MODELS
from mpilv.models.forced import TwoSeasons
from mpilv.models.initial import DENSITY, INITIAL_KEYS, PATCH_KEYS
from mpilv.models.seasons import SEASON_KEYS
from mpilv.models.site_values import SITE_KEYS
from mpilv.record import OBSERVABLES
from mpilv.record.settings import RecordSettings
from mpilv.record.times import Summable, Times
from mpilv.schema.descriptions import Key, keys_of
from mpilv.schema.fields import Checked
from mpilv.schema.tables import one_of

from .markup import directive, filled

# Words for what a key takes, and the sections that explain them.
_FORMS = {
    "times": "times",
    "maps?": "maps",
    "a season": "seasons",
    "a table of habitats": "habitats",
    "rates(?= from)": "rates",
}


class Table(NamedTuple):
    prefix: str
    keys: Mapping[str, Key]
    scope: str = ""  # tells apart keys of the same name


def with_defaults(schema: type[Checked], without: type[Checked] = Checked) -> dict[str, Key]:
    """Those of its keys that `without` lacks. `kind` is left to the table that lists the kinds."""
    fields = schema.fields
    keys = {}
    for (name, field), (key, words) in zip(fields.items(), keys_of(schema).items(), strict=True):
        if key != "kind" and name not in without.fields:
            if not (words.unset or field.is_required() or field.default is None):
                words = words._replace(unset=f"`{inline(field.default)}`")
            if field.is_required():
                words = words._replace(meaning=f"{words.meaning} *Required.*")
            keys[key] = words
    return keys


def _kind(kinds: Mapping[str, type], meaning: str) -> dict[str, Key]:
    return {"kind": Key(one_of(*kinds).takes, f"{meaning} *Required.*")}


def _record() -> dict[str, Key]:
    """Each observable is followed by its own options."""
    keys = with_defaults(RecordSettings)
    for each in OBSERVABLES:
        words = keys.pop(each.KEY)
        variables = ", ".join(f"`{name}`" for name in each.VARIABLES)
        meaning = words.meaning + f" The results get {variables}." * bool(variables)
        takes = "times" + ", and `sum`" * issubclass(each.SETTINGS, Summable)
        keys[each.KEY] = Key(takes, f"{meaning} Example: `{each.KEY} = {inline(each.EXAMPLE)}`.")
        options = with_defaults(each.SETTINGS, without=Summable)
        keys |= {f"{each.KEY}.{name}": option for name, option in options.items()}
    return keys


def _tables() -> Iterator[tuple[str, Table]]:
    top = (with_defaults(Point) | JOB_KEYS).items()
    tables_last = sorted(top, key=lambda pair: pair[1].takes.startswith("a table"))
    yield "job", Table("", dict(tables_last))
    yield "lattice", Table("lattice.", with_defaults(Lattice))
    yield "neighbours", Table("lattice.neighbours.", NEIGHBOUR_KEYS)
    yield "model", Table("model.", _kind(MODELS, "Which model."))
    for kind, model in MODELS.items():
        yield f"model.{kind}", Table("model.", with_defaults(model), kind)
    yield "initial", Table("initial.", {"SPECIES": DENSITY} | INITIAL_KEYS)
    yield "patch", Table("initial.patch.", PATCH_KEYS)
    yield "rare", Table("rare.", with_defaults(Rare))
    yield "record", Table("record.", _record())
    yield "until", Table("until.", with_defaults(Until))
    yield "range", Table("", with_defaults(Range), "range")
    yield "design", Table("sweep.case.", with_defaults(Design))
    yield "times", Table("", with_defaults(Times) | with_defaults(Summable), "times")
    yield "habitats", Table("model.habitats.", with_defaults(Habitats))
    yield "season", Table("", SEASON_KEYS, "season")
    yield "rate", Table("", SITE_KEYS, "rate")
    yield "map", Table("", MAP_KEYS, "map")
    yield "two-seasons", Table("model.capacity.", with_defaults(TwoSeasons), "seasonal equations")
    yield "survey-job", Table("", with_defaults(SurveyPoint), "surveys")
    yield "survey", Table("survey.", _kind(SURVEYS, "Which survey."))
    for kind, survey in SURVEYS.items():
        yield f"survey.{kind}", Table("survey.", with_defaults(survey), kind)
    for kind, model in EQUATIONS.items():
        if model is not (on_lattice := MODELS.get(kind)):
            shared = on_lattice if on_lattice and issubclass(model, on_lattice) else Checked
            keys = with_defaults(model, without=shared)
            yield f"equations.{kind}", Table("model.", keys, f"{kind} equations")


TABLES = dict(_tables())


def entries(name: str) -> Iterator[str]:
    table = TABLES[name]
    for key, words in table.keys.items():
        takes = words.takes
        for phrase, section in _FORMS.items():
            takes = re.sub(rf"\b{phrase}\b", rf"[\g<0>](#{section})", takes)
        facts = f"**Takes** {takes}." + f" **Default:** {words.unset}." * bool(words.unset)
        scope = f" ({table.scope})" * bool(table.scope)
        yield directive(
            "jobkey", f"{table.prefix}{key}{scope}", filled(words.meaning), filled(facts)
        )
