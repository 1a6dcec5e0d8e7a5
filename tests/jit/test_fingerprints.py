"""A fingerprint changes with all that a kernel is compiled from, and with nothing else."""

import subprocess
import sys
from types import ModuleType

import numba
import pytest

from mpilv.jit.fingerprints import fingerprint

HELPERS = """
import enum
from typing import NamedTuple
import numpy as np
from mpilv.jit import simd
from mpilv.jit.compiling import generic, inlined, version_of

LIMIT, UNUSED = 3, 10
TABLE = np.arange(2000) * 2

class Way(enum.IntEnum):
    UP = 11

class Rules(NamedTuple):
    rate: int
    cost: int

class Inner(NamedTuple):
    rate: int = 12

class Others(NamedTuple):
    rate: int

def adding(amount):
    return inlined(lambda x: x + amount)

add, halves = adding(4), simd.low_halves

@inlined
def helper(x, by=5):
    return sum([TABLE[k] * by for k in range(x)]) + add(6) + Way.UP + halves(x, x)

@generic
def step(rules): ...

@version_of(step, Rules)
def _own(rules):
    return step(Inner()) + 7

@version_of(step, Inner)
def _inner(rules):
    return 8

@version_of(step, Others)
def _other(rules):
    return 9
"""
KERNEL = """
import helpers
from helpers import helper, step

def probe(all_rules):
    return helper(helpers.LIMIT) + step(all_rules[0])
"""


def fingerprint_after(old, new, monkeypatch, rate=1):
    for name, text in (("helpers", HELPERS.replace(old, new)), ("probe", KERNEL)):
        monkeypatch.setitem(sys.modules, name, module := ModuleType(name))
        exec(text, vars(module))
    return fingerprint(module.probe, (numba.typeof((module.helpers.Rules(rate, 2),)),))


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("= 3,", "= 4,", True),
        ("= 3,", "= 3.0,", True),
        ("(2000) * 2", "(2000) * 2 + (np.arange(2000) == 1000)", True),
        ("adding(4)", "adding(5)", True),
        ("by=5", "by=6", True),
        ("TABLE[k] * by", "TABLE[k] + by", True),
        ("+ 7", "+ 8", True),
        ("return 8", "return 7", True),
        ("UP = 11", "UP = 12", True),
        ("= 12", "= 13", True),
        ("rate: int\n    cost: int", "cost: int\n    rate: int", True),
        ("low_halves", "high_halves", True),
        ("return 9", "return 8", False),
        (", 10", ", 11", False),
        ("import enum", "# A comment.\n\nimport enum", False),
    ],
)
def test_an_edit_counts_if_the_kernel_depends_on_it(old, new, matters, monkeypatch):
    assert old in HELPERS
    before = fingerprint_after("", "", monkeypatch)
    assert (fingerprint_after(old, new, monkeypatch) != before) == matters


def test_types_of_arguments_count_and_their_values_do_not(monkeypatch):
    one, two, real = (fingerprint_after("", "", monkeypatch, rate) for rate in (1, 2, 1.0))
    assert one == two != real


def test_what_a_script_imported_first_does_not_count():
    """`import numba.types` changes which module `from numba import types` gives."""
    script = (
        "from mpilv.jit import fingerprints, streams\n"
        "print(fingerprints.fingerprint(streams.draw_words, ()))"
    )
    commands = ([sys.executable, "-c", first + script] for first in ("", "import numba.types\n"))
    plain, after = (subprocess.check_output(command, timeout=60) for command in commands)
    assert plain == after
