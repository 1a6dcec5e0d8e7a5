"""docs/performance.md and the parts that measure it fit each other."""

import re
from pkgutil import resolve_name

import pytest

from benchmarks.page import PAGE, PARTS, with_part
from benchmarks.timing import figure


def test_the_page_has_figures_from_each_part_and_no_other():
    blocks = re.findall(r"<!-- measured: (\S+) -->(.*?)<!-- end -->", PAGE.read_text("utf-8"), re.S)
    assert sorted(part for part, text in blocks if text.strip()) == sorted(PARTS)
    assert all(callable(resolve_name(f"benchmarks.{name}")) for name in PARTS.values())


def test_a_part_replaces_only_what_stands_between_its_markers():
    other = "\nProse.\n<!-- measured: b -->kept<!-- end -->"
    page = with_part(f"<!-- measured: a -->old<!-- end -->{other}", "a", ["| 1 |", r"| \1 |"])
    assert page == f"<!-- measured: a -->\n\n| 1 |\n| \\1 |\n\n<!-- end -->{other}"
    with pytest.raises(ValueError, match="measured: a"):
        with_part(f"<!-- measured: a -->old{other}", "a", [])


def test_figures_keep_their_significant_digits():
    shown = [figure(value) for value in (0.0996, 1.04, 9.97, 8428, 2.84e6, 3e-10)]
    assert shown == ["0.10", "1.0", "10", "8,400", "2.8 · 10⁶", "3.0 · 10⁻¹⁰"]
