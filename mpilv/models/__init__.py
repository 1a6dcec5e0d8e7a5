"""Private. One file per model: its parameters and its rules. A new model is listed in `MODELS`."""

from typing import Any

from mpilv.base.schema import of_kind
from mpilv.models.cyclic import Cyclic
from mpilv.models.exclusion import Exclusion
from mpilv.models.model import Model
from mpilv.models.rules import Rules
from mpilv.models.seasonal import Seasonal
from mpilv.models.traits import Traits

MODELS: dict[str, type[Model]] = {
    model.model_fields["kind"].default: model
    for model in (Seasonal, Exclusion, Traits, Cyclic, Rules)
}


def parse_model(table: Any) -> Model:
    return of_kind(table, MODELS)
