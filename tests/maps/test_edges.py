"""Edge lists as people save them."""

import gzip
import pickle

import numpy as np
import pytest

from mpilv.maps import edge_tables
from mpilv.maps.keys import fetch_edges
from mpilv.store import inputs

EDGES = [(0, 1), (0, 7), (1, 2), (2, 5), (3, 4), (4, 7)]
GIVEN = [(7, 0), (1, 2), (0, 1), (4, 3), (2, 5), (4, 7)]


def lines(form, edges=GIVEN):
    return "".join(form.format(a=a, b=b, k=k, n=k + 1) + "\n" for k, (a, b) in enumerate(edges))


def read(tmp_path, content, sites=8, **options):
    path = tmp_path / "network.csv"
    with path.open("wb") as file:
        if isinstance(content, np.ndarray):
            np.save(file, content)
        else:
            file.write(content.encode() if isinstance(content, str) else content)
    return fetch_edges(path, sites, **options)


SAVED = {
    "networkx": lines("{a} {b} {{}}"),
    "networkx attributes": lines("{a} {b} {{'weight': {n}, 'kind': 'road'}}"),
    "networkx commas": lines("{a},{b},{{'weight': 2, 'length': 3}}"),
    "weights": lines("{a} {b} 0.{n}"),
    "whole weights": lines("{a} {b} {n}"),
    "some weights": "0 7 0.5\n" + lines("{a} {b}"),
    "spreadsheet": "\ufeffRoads;;\r\n;;\r\nvon;nach;km\r\n" + lines("{a};{b};1,5\r") + ";;\r\n",
    "utf-16": ("from\tto\n" + lines("{a}\t{b}")).encode("utf-16"),
    "gzip": gzip.compress(lines("{a} {b}").encode()),
    "comments": "# Nodes: 8 Edges: 6\n% more\n" + lines("{a}  {b} # road {k}\n"),
    "copied from a page": "```csv\n" + lines("{a},{b}") + "```\n",
    "twice": lines("{a},{b}\n{b},{a}"),
    "loops": lines("{a},{b}\n{a},{a}"),
    "pandas": ",source,target\n" + lines("{k},{a},{b}"),
    "pandas unnamed": ",0,1\n" + lines("{k},{a},{b}"),
    "R": '"V1" "V2"\n' + lines('"{n}" {a} {b}'),
    "gephi": "Id,Weight,Source,Target,Type\n" + lines("{k},1,{a},{b},Undirected"),
    "savetxt": "# id source target\n" + lines("{k:.18e} {a:.18e} {b:.18e}"),
    "quoted": lines('"{a}", "{b}"'),
    "empty column": lines(",{a},{b},"),
    "joined files": 2 * ("a,b\n" + lines("{a},{b}")),
    "array": np.array(GIVEN),
    "two rows": np.array(GIVEN, np.uint8).T,
    "weighted array": np.column_stack([GIVEN, np.full(6, 0.5)]),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_edges(form, tmp_path):
    edges = read(tmp_path, SAVED[form])
    assert list(map(tuple, edges.rows(0, 99).tolist())) == EDGES


def test_what_is_left_out_is_told(tmp_path):
    assert read(tmp_path, SAVED["networkx"]).source.warning is None
    assert "a site picks evenly" in read(tmp_path, SAVED["weights"]).source.warning
    assert "6 edges from a site to itself" in read(tmp_path, SAVED["loops"]).source.warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "a,b\n0,1\n\n3,12\n",
            "'12' in line 4, but the 8 sites .* 0 to 7. If its sites do go from 0 to 12",
        ),
        ("1 2\n2 8\n", "'8' in line 2, .* numbered from 1"),
        ("0 1\n-1 2\n", "'-1' in line 2"),
        ("0 1\n1 2.5\n", "'2.5' in line 2, where a site's number must be"),
        ("0;1\n2;1.000\n", "'1.000' in line 2, .* thousands"),
        ("0,1\n1,2\n#N/A,3\n", "'#N/A' in line 3"),
        ("0,1\n1,2\n3\n", "'3' in line 3, where two sites must be"),
        ("0,\n1,2\n2,3\n", "line 1, where two sites' numbers must be"),
        ("oak elm {}\nelm ash {}\n", "Number the sites from 0"),
        ("oak,elm,1,2\nelm,ash,2,3\n", "two columns of text"),
        ("0 1 7\n1 2\n2 5 6\n", "may list each site's neighbours"),
        (lines("{k},{a},{b}"), "3 columns that could all be sites.* source and target"),
        (8 * "0 1 0 0 0 0 0 1\n", "adjacency matrix"),
        pytest.param(2 * (6000 * "1 " + "\n"), "6,000 cells in line 1", id="long rows"),
        ("# nothing\n", "has no edges"),
        ("3 3\n", "no edge between two sites"),
        (np.array([[0, 1], [2, 9]]), "has 9 in edge 1, but the 8 sites"),
        (np.eye(8), r"shape \(8, 8\).*argwhere"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_lines_are_counted_across_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(edge_tables, "_PIECE_CHARACTERS", 10)
    assert read(tmp_path, SAVED["twice"]).shape == (6, 2)
    with pytest.raises(ValueError, match="'9' in line 13"):
        read(tmp_path, SAVED["twice"] + "1,9\n")


def test_edges_too_many_to_hold_are_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "HELD_BYTES", 0)
    edges = pickle.loads(pickle.dumps(read(tmp_path, SAVED["networkx"])))
    assert edges.rows(1, 3).tolist() == [[0, 7], [1, 2]]


def test_each_point_of_a_sweep_checks_the_range(tmp_path):
    with inputs.Inputs(tmp_path).active():
        read(tmp_path, SAVED["networkx"])
        with pytest.raises(ValueError, match="has 7, but the 5 sites"):
            fetch_edges(tmp_path / "network.csv", 5)
