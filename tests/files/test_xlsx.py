"""Our workbooks, as two independent readers see them."""

import io
import math

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from mspi_jax.errors import LimitError
from mspi_jax.files import xlsx
from mspi_jax.files.xlsx import to_workbook


def read(sheets):
    data = to_workbook(sheets)
    book = openpyxl.load_workbook(io.BytesIO(data))
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    found = {sheet.title: [list(row) for row in sheet.values] for sheet in book}
    other = CalamineWorkbook.from_filelike(io.BytesIO(data))
    assert other.sheet_names == list(found)
    for name, rows in found.items():
        filled = [["" if value is None else value for value in row] for row in rows]
        assert other.get_sheet_by_name(name).to_python() == filled
    return found


def test_each_sheet_keeps_its_cells():
    sheets = {"one": [["a", "b", "c"], [1, None, True], ["007", 0.5, "a"]], "two": [["b"]], "3": []}
    assert read(sheets) == sheets


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_full_precision(number):
    assert read({"s": [["x", "y"], [number, np.float64(number)]]})["s"][1] == [number, number]


def test_what_is_no_number():
    assert read({"s": [list("abc"), [math.inf, math.nan, 0]]})["s"][1] == ["inf", None, 0]


@given(st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]), min_size=1))
@example("=1+1")
@example(" <b>&amp; ")
@example("_x0041_")
@example("two\nlines")
def test_text_stays_text(text):
    assert read({"s": [[text], [text]]}) == {"s": [[text], [text]]}


def test_characters_that_xml_forbids_are_spelled_out():
    assert read({"s": [["a\x1b\0\ud800"]]}) == {"s": [[r"a\x1b\x00\ud800"]]}


def test_names_are_those_that_excel_allows():
    names = ["a/b[1]", "A:B?1*", "'q'", "", "History", "x" * 40, "x" * 41, "😀" * 20, "<&\0>"]
    assert list(read({name: [["a"]] for name in names})) == [
        *("a_b_1_", "A_B_1_ (2)", "_q_", "Sheet", "History (2)"),
        *("x" * 31, "x" * 27 + " (2)", "😀" * 15, "<&_>"),
    ]


def test_rows_past_the_limit_continue_on_another_sheet(monkeypatch):
    monkeypatch.setattr(xlsx, "SHEET_ROWS", 3)
    assert read({"s": [["n"], [1], [2], [3], [4], [5]], "full": [["n"], [1], [2]]}) == {
        "s": [["n"], [1], [2]],
        "s (2)": [["n"], [3], [4]],
        "s (3)": [["n"], [5]],
        "full": [["n"], [1], [2]],
    }


@pytest.mark.parametrize("row", [["x" * 32_768], ["😀" * 16_384], [0] * 16_385])
def test_what_a_sheet_cannot_hold_is_refused(row):
    with pytest.raises(LimitError, match="CSV"):
        to_workbook({"s": [row]})
