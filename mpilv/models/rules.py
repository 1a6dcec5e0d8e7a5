"""A user's own model, one individual per site, from rules such as `A + B -> A + A @ rate`.

`0` is an empty site. The first symbol is the picked site and the second a random neighbour. `*` is
any state, and on the right keeps what stood there; `swap` exchanges the two. Rates are per site and
step, and those of rules that apply to the same pair add up.
"""

from collections.abc import Iterator
from typing import Annotated, Any, Self

from mpilv.models.formula import Formula
from mpilv.models.model import ALONE, OnePerSite, Transition
from mpilv.models.rule_text import ANY, SWAP, Rule, parse_rule
from mpilv.models.user_model import UserModel, listed
from mpilv.schema.descriptions import described
from mpilv.schema.fields import Check, Known, checks_together
from mpilv.schema.tables import KeyProblem, suggestion


def _rule(text: Any, known: Known) -> Rule:
    by_site = {name: rate.by_site for name, rate in known["rates"].items()}
    return parse_rule(text, known["species"], by_site)


class Rules(UserModel, OnePerSite):
    kind: str = "rules"
    rules: Annotated[tuple[Annotated[Rule, Check(_rule)], ...], Check(listed)] = described(
        ...,
        "Picked site + neighbour `->` what they become `@` rate; `0` is empty, `*` any. A rule "
        "may also have just the picked site. On the right, `*` keeps what stood there and "
        "`swap` exchanges the two. The rate is per site and step: a number, a name from `rates`, "
        "or a formula of these and of `n(A)`, `q(A)`, `p(A)` and `other(…)`.",
        takes='a list of rules, such as `"A + B -> A + A @ 0.5"`',
    )

    LINES = "rules"
    EXAMPLE = {
        "model": {
            "species": ["A", "B"],
            "rates": {"birth": 0.4, "death": 0.1},
            "rules": ["A + B -> A + A @ 1", "B + 0 -> B + B @ birth", "A -> 0 @ death"],
        },
        "initial": {"A": 0.1, "B": 0.5},
    }

    @checks_together
    def _symbols_are_known(self) -> Self:
        for rule in self.rules:
            for symbol in rule.symbols:
                if symbol not in ("0", ANY, *self.species):
                    hint = suggestion(symbol, [*self.species, "0", ANY])
                    if symbol == SWAP:
                        hint = "swap stands alone on the right of a rule of two sites"
                    fault = f'has "{rule.table()}", with the unknown species {symbol!r}; {hint}'
                    raise KeyProblem("rules", fault)
        return self

    def rate_names(self) -> tuple[list[str], set[str]]:
        defined, used = super().rate_names()
        return defined, used.union(
            *(r.rate.names for r in self.rules if isinstance(r.rate, Formula))
        )

    def formulas(self) -> list[Formula]:
        rates = (rule.rate for rule in self.rules)
        return [rate for rate in rates if isinstance(rate, Formula) and not rate.is_level]

    def transitions(self) -> Iterator[Transition]:
        for rule in self.rules:
            for old, new in rule.changes(("0", *self.species)):
                second, new_second = (old[1], new[1]) if len(old) == 2 else (ALONE, ALONE)
                yield Transition(old[0], second, new[0], new_second, rule.rate)
