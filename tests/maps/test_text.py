"""Tables and Esri grids, as R, pandas, spreadsheets and GIS programs write them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mpilv import InputError
from mpilv.maps.keys import open_map
from tests.maps.common import COVER, MASK, assert_read, mask_from, start_from

HEADER = "ncols 40\nnrows 24\nxllcorner 0\nyllcorner 0\ncellsize 30\nNODATA_value -9999\n"
GRASS = "north: 720\nsouth: 0\neast:1200\nwest: 0\nrows: 24\ncols: 40\n"


def table(delimiter=",", yes="1", no="0", name="", end="\n"):
    rows = (delimiter.join(yes if cell else no for cell in row) for row in MASK)
    return "".join(name.format(k) + row + end for k, row in enumerate(rows, 1))


def r_names(delimiter):
    return delimiter.join(f'"V{k}"' for k in range(1, 41)) + "\n"


FRAME = pd.DataFrame(MASK.astype(int))
TEXTS = {
    "plain": table(),
    "spaces": table("  ", name=" "),
    "comma and space": table(", "),
    "tabs": table("\t"),
    "savetxt": "# a mask\n" + table(" ", "1.000000e+00", "0.000000e+00"),
    "write.csv": '"",' + r_names(",") + table(name='"{}",'),
    "write.csv without row names": r_names(",") + table(",", "TRUE", "FALSE"),
    "write.csv2": '"";' + r_names(";") + table(";", "1,0", "NA", '"{}";'),
    "write.table": r_names(" ") + table(" ", name='"{}" '),
    "named rows": table(name="row {},"),
    "pandas": FRAME.to_csv(),
    "pandas without index": FRAME.to_csv(index=False),
    "pandas without header": FRAME.to_csv(header=False),
    "pandas with a named index": FRAME.rename_axis("y").to_csv(sep="\t"),
    "pandas with booleans": FRAME.astype(bool).to_csv(sep=" "),
    "pandas with gaps": FRAME.where(MASK).to_csv(),
    "pandas with gaps and no labels": FRAME.where(MASK).to_csv(index=False, header=False),
    "coordinates": pd.DataFrame(MASK * 1, 900 - 30 * np.arange(24), 0.5 + np.arange(40)).to_csv(),
    "Excel": "\ufeffsep=;\r\n" + table(";", "1,00", "0,00", end="\r\n"),
    "Excel with padding": "Lakes; 2024,,\n" + table(end=",,\n") + "," * 41 + "\n",
    "Excel with errors": table(no="#N/A"),
    "quoted decimal commas": table(",", '"1,0"', '"0,0"'),
    "bare decimal commas": table(" ", "1,0", "0,0"),
    "old Mac": table(end="\r"),
    "grid": HEADER + table(" "),
    "grid in capitals": HEADER.upper().replace("CORNER", "CENTER") + table(" ", end=" \r\n"),
    "grid with no-data": HEADER + table(" ", no="-9999"),
    "grid with the default no-data": HEADER.split("NODATA")[0] + table(" ", no="-9999.0"),
    "grid with NaN": HEADER.replace("-9999", "nan") + table("\t", no="nan"),
    "grid with a rounded no-data": HEADER.replace("-9999", "-3.4e+38")
    + table(" ", no="-3.4028235e+38"),
    "grid with decimal commas": HEADER.replace("30", "0,5") + table(" ", "1,0", "-9999,0"),
    "GRASS": GRASS + table(" ", no="*"),
    "GRASS with a null": GRASS + "null: 255\ntype: int\n" + table(" ", no="255"),
    "GRASS with a word": GRASS.upper() + "NULL: nn\n" + table(" ", no="nn"),
    "a title like a header": "Type: lakes\nRows: 24\nCols: 40\n" + table(),
    "grid in one line": HEADER + table(" ", end=" "),
    "grid in one column": HEADER + table("\n"),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_gives_the_mask(form, tmp_path):
    (path := tmp_path / "map.txt").write_bytes(TEXTS[form].encode())
    assert_read(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("form", "name"), [("grid", "MAP.ASC.GZ"), ("grid", "m.grd"), ("pandas", "m.csv")]
)
def test_text_may_be_gzipped_and_named_anyhow(form, encoding, name, tmp_path):
    (path := tmp_path / name).write_bytes(gzip.compress(TEXTS[form].encode(encoding)))
    assert_read(path)


@pytest.mark.parametrize("text", ["0,1,1,0,1\n", "0\n1\n1\n0\n1\n", "x\n0\n1\n1\n0\n1\n"])
def test_a_row_or_a_column_serves_a_ring(text, tmp_path):
    (path := tmp_path / "ring.csv").write_text(text)
    assert_read(path, np.array([0, 1, 1, 0, 1]))


def test_a_small_start_that_counts_up_is_not_taken_for_labels(tmp_path):
    state = np.add.outer(np.arange(4), np.arange(4)) % 4
    np.savetxt(path := tmp_path / "start.csv", state, "%d", ",")
    assert_array_equal(start_from(path, (4, 4)).array, state)
    pd.DataFrame(state % 2).to_csv(path, index=False)
    assert_array_equal(start_from(path, (4, 4)).array, state % 2)


def test_classes_must_be_chosen(tmp_path):
    np.savetxt(path := tmp_path / "cover.csv", COVER, "%d", ",")
    with pytest.raises(InputError, match=r"4 values \(11, 41, 42, 81\).*cover.csv\", values = \["):
        mask_from(path)
    assert_read(path, values=[41, 42])


def test_a_grid_gives_its_raw_values_in_blocks(tmp_path):
    rates = np.tile([0.25, -9999, 1.5], (1100, 334))
    header = f"ncols {rates.shape[1]}\nnrows {len(rates)}"
    np.savetxt(
        path := tmp_path / "rates.asc", rates.reshape(3, -1), "%g", header=header, comments=""
    )
    values, no_data = zip(*open_map(path).blocks(), strict=True)
    assert len(values) == 2
    assert_array_equal(np.concatenate(values), rates)
    assert_array_equal(np.concatenate(no_data), rates < 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table().replace("0", "O", 1), "has 'O' in line 1"),
        (table().replace("1", "#DIV/0!", 1), "has '#DIV/0!' in line 1"),
        (table() + "1,0\n", "has 2 cells in line 25, and 40 in those above"),
        (table(no="-9999"), r"2 values \(-9999, 1\)"),
        (table(no="2"), r"2 values \(1, 2\)"),
        (HEADER + table(" ")[:-9], "fewer values than the 24 rows of 40"),
        (HEADER + table(" ") + "1", "more values than the 24 rows of 40"),
        (HEADER + table(" ", no="x"), "has 'x' in line 7"),
        (HEADER.replace("24", "2.5"), "lacks a whole number for nrows"),
        ("", "no rows of numbers"),
        (gzip.compress(table().encode())[:-20], "cut off"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (bytes(range(256)), "no readable array, image, raster or table"),
    ],
    ids=lambda value: "" if len(value) > 50 else None,
)
def test_refusals(content, message, tmp_path):
    path = tmp_path / "map.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=f"model.habitats.*map.csv, which .*{message}"):
        mask_from(path)
