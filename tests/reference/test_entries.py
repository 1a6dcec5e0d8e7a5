"""Every job key, command, flag, view and public name has its entry in docs/reference."""

import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import mpilv
from docs._ext.generated import PAGES, commands, keys, rewritten
from mpilv.cli.figures import VIEW_OPTIONS
from mpilv.schema.descriptions import keys_of
from mpilv.schema.tables import Section
from tests.api.job_keys import KEYS, keys_known_to
from tests.api.surface import PUBLIC

FOLDER = Path(__file__).parents[2] / "docs/reference"


def page(name):
    return rewritten((FOLDER / f"{name}.md").read_text("utf-8"))


def entries(text, kind):
    found = re.findall(rf"^:::\{{{kind}\}} (.*)\n\n((?:(?!:::).+\n)+)", text, re.M)
    return [(name, " ".join(words.split())) for name, words in found]


def schemas(base=Section):
    for each in base.__subclasses__():
        if each.__module__.startswith("mpilv."):
            yield each
        yield from schemas(each)


def test_every_table_of_keys_is_on_the_page_once():
    text = page("job-keys")
    names = [name for name, _ in entries(text, "jobkey")]
    assert len(set(names)) == len(names)
    assert [table for table in keys.TABLES if "\n\n".join(keys.entries(table)) not in text] == []


def test_every_key_says_what_it_takes_and_means():
    for table in keys.TABLES.values():
        for name, key in table.keys.items():
            assert key.takes and key.meaning.rstrip("*").endswith("."), table.prefix + name


def test_every_field_of_every_schema_has_its_entry():
    for package in ("job", "lattice", "models", "record"):
        for found in pkgutil.walk_packages([f"{mpilv.__path__[0]}/{package}"], f"mpilv.{package}."):
            importlib.import_module(found.name)
    shown = [
        (name.partition(" ")[0].rpartition(".")[2], meaning)
        for name, meaning in entries(page("job-keys"), "jobkey")
    ]
    lacking = [
        f"{schema.__module__}: {name}"
        for schema in schemas()
        for name, key in keys_of(schema).items()
        if name != "kind"
        and not any(
            name == n and key.meaning and text.startswith(" ".join(key.meaning.split()))
            for n, text in shown
        )
    ]
    assert len(list(schemas())) > 20 and lacking == []


@pytest.mark.parametrize(("kinds", "table"), KEYS)
def test_every_key_that_a_job_accepts_has_its_entry(kinds, table):
    """This also finds the keys that are read by hand, without a schema."""
    documented = {"predator", "prey", "inside", "outside"}  # Species and classes, not keys.
    for each in keys.TABLES.values():
        is_a_form = each.scope in ("times", "season", "rate") and "." in table
        if is_a_form or not each.scope or each.scope.split()[0] in kinds.split():
            prefix = f"{table}." if is_a_form else each.prefix
            names = [(prefix + name).rpartition(".") for name in each.keys]
            documented |= {name for within, _, name in names if within == table}
    assert keys_known_to(kinds, table) - documented == set()


@pytest.mark.parametrize("name", commands.PARSERS)
def test_every_command_and_flag_has_its_entry(name):
    section = page("commands").partition(f"## `mpilv {name}`\n")[2].partition("\n## ")[0]
    assert f"{{program}} mpilv {name}\n" in section
    if "views.md#options" in section:
        section += page("views")
    shown = {word for sign, _ in entries(section, "option") for word in re.split(",? ", sign)}
    for argument in commands.arguments(name):
        assert argument.help and {*(argument.option_strings or [argument.metavar])} <= shown


def test_every_view_has_its_entry_and_each_option_a_view():
    text = page("views")
    shown = sorted((name.partition(" ")[0], summary) for name, summary in entries(text, "view"))
    assert shown == sorted((view.name, view.summary) for view in commands.VIEWS)
    linked = set(re.findall(r"\{option\}`--([\w-]+)`", text)) | {"fps"}  # That is for movies.
    assert {name.replace("-", "_") for name in linked} == VIEW_OPTIONS.keys()


def test_every_public_name_has_one_entry():
    text = "".join(page(path.stem) for path in FOLDER.glob("*.md"))
    shown = re.findall(r"^:::\{py:\w+\} ([\w.]+)", text, re.M)
    assert sorted(shown) == sorted(PUBLIC)
    others = {f"mpilv.{name}" for name in mpilv.__all__} - PUBLIC.keys()
    assert others == set(re.findall(r"\{py:data\} (\S+)", text))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_committed_page_is_current(path):
    text = path.read_text("utf-8")
    is_current = rewritten(text) == text
    assert is_current, "run `make reference`"
    assert "{{" not in text


def test_stale_entries_and_numbers_are_rewritten_and_the_prose_is_kept():
    stale = (
        "Before.\n<!-- generated: keys range -->old<!-- end -->\nUp to 1,000<!-- number: {} -->."
    )
    text = rewritten(stale.format("mpilv.job.sweep:MOST_AXES"))
    assert text.startswith("Before.\n") and "old" not in text and "Up to 24<" in text
    assert "The first value." in text
