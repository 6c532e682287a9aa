import io
import re
from datetime import date, datetime
from pathlib import Path
from struct import pack
from zipfile import ZipFile

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from reading import read_table

from mspi_jax.errors import InputError, LimitError
from mspi_jax.files.log import read_log
from mspi_jax.files.system import read_system
from mspi_jax.files.tabular import survey_binary, workbook
from mspi_jax.files.tabular.cells import list_sheets
from mspi_jax.files.tabular.package import Package

# Written by XlsxWriter, Gnumeric, xlwt and pyxlsbwriter.
WORKBOOKS = Path(__file__).parent / "workbooks"
FAULTS = WORKBOOKS.parents[1] / "faults"


@pytest.fixture
def book():
    book = Workbook()
    for row in (["Failures"], [], [None, "Time", "System", "notes"], [None, 1.234, 1.0, "#N/A"]):
        book.active.append(row)
    return book


@pytest.fixture
def read(book, tmp_path):
    def read(damage=lambda data: data):
        book.save(path := tmp_path / "log.xlsx")
        path.write_bytes(damage(path.read_bytes()))
        return read_table(path, required=["time"], optional=["system"], numeric=["time"]).records

    return read


def test_numbers_names_and_rows(read):
    (record,) = read()
    assert (record.number("time"), record.text("system"), record.origin.row) == (1.234, "1", 4)
    assert record.raw("absent") is None


@pytest.mark.parametrize("moment", [date(2024, 3, 1), datetime(2024, 3, 1, 12, 30)])
def test_dates_stay_dates(book, read, moment):
    book.active["B4"] = moment
    (record,) = read()
    assert record.raw("time") == moment
    with pytest.raises(InputError, match="is a date"):
        record.number("time")


@pytest.mark.parametrize(("cell", "message"), [(True, "not a number"), ("1,234", "ambiguous")])
def test_cells_that_only_resemble_numbers(book, read, cell, message):
    book.active["B4"] = cell
    with pytest.raises(InputError, match=message):
        read()[0].number("time")


@pytest.mark.parametrize(("cell", "message"), [("#REF!", "an error"), ("=1+1", "no stored result")])
def test_a_formula_without_a_result_is_not_an_empty_cell(book, read, cell, message):
    book.active["C6"] = cell
    with pytest.raises(InputError, match=f"row 6, column system.*{message}"):
        read()


def test_a_merged_cell_applies_to_each_of_its_rows(book, read):
    book.active["B5"] = 2
    book.active.merge_cells("C4:C5")
    assert [record.text("system") for record in read()] == ["1", "1"]


def test_the_one_visible_sheet_with_a_table_is_read(book, read):
    copy = book.copy_worksheet(book.active)
    book.create_sheet("Cover", 0).append(["System", "EDG"])
    book.create_sheet("Blank")
    with pytest.raises(InputError, match="'Sheet', 'Sheet Copy' each hold a table"):
        read()
    copy.sheet_state = "hidden"
    assert len(read()) == 1


def test_a_far_cell_is_refused_but_far_formatting_is_not(book, read):
    book.active["XFD900000"].number_format = "0.00"
    assert len(read()) == 1
    book.active["XFD900000"] = "x"
    with pytest.raises(LimitError, match="cells"):
        read()


def test_unpacked_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(LimitError, match="unpacks"):
        read()


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:1000] + bytes(500) + data[1500:],
        lambda data: b"\xd0\xcf\x11\xe0" + bytes(600),
    ],
)
def test_damaged_and_foreign_workbooks(read, damage):
    with pytest.raises(InputError, match="save it again as xlsx"):
        read(damage)


def cells(source, **choices):
    columns = {"required": ["time"], "optional": ["system", "observed"], "numeric": []}
    usual = {"time": ["date"], "system": ["asset"]}
    records = read_table(source, **columns, usual=usual, **choices).records
    return [(record.text("system"), record.text("time")) for record in records]


def rewritten(data, part, change):
    with ZipFile(io.BytesIO(data)) as old, ZipFile(changed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if part in name else old.read(name))
    return changed.getvalue()


@pytest.mark.parametrize("name", ["log.xlsb", "sheets.xlsx", "sheets.xls", "sheets.ods"])
def test_each_format_gives_the_same_cells(name):
    rows = [(system, time[:10]) for system, time in cells(WORKBOOKS / name, sheet="log")]
    assert rows == [("P1", "2023-02-14"), ("P1", "2023-06-20"), ("P2", "2023-09-25")]


@pytest.mark.parametrize("name", ["sheets.xlsx", "sheets.xls", "sheets95.xls", "sheets.ods"])
def test_each_format_has_its_sheets_errors_and_merged_cells(name):
    with pytest.raises(InputError, match="give --sheet Log or --sheet Failed or"):
        cells(WORKBOOKS / name)
    with pytest.raises(InputError, match="the sheets are `Log`"):
        cells(WORKBOOKS / name, sheet="Lgo")
    with pytest.raises(InputError, match=r"cell B3 holds .*error"):
        cells(WORKBOOKS / name, sheet="Failed")
    assert cells(WORKBOOKS / name, sheet="Merged") == [(None, "120"), (None, "410")]


@pytest.mark.parametrize("name", ["sheets.xlsx", "sheets.xls", "sheets.ods"])
def test_a_meters_hours_are_durations(name):
    assert read_log(WORKBOOKS / name, sheet="Meter", unit="hours").times.tolist() == [6, 36.5]


def test_a_hidden_sheet_can_be_named():
    assert cells(WORKBOOKS / "log.xlsb", sheet="Old") == [(None, "5")]


def test_a_formula_that_no_program_calculated_is_never_0():
    with pytest.raises(InputError, match="cell A3 has a formula with no stored result"):
        cells(WORKBOOKS / "formula.xls")
    path = FAULTS / "uncalculated.xlsx"
    with pytest.raises(InputError, match="cell F2 has a formula with no stored result"):
        read_system(path)
    saved = rewritten(path.read_bytes(), "workbook.xml", lambda xml: xml.replace(b"fullCalc", b"x"))
    assert read_system(io.BytesIO(saved)).modes[0].observed == 0


def test_cells_without_an_address_are_checked_too(book, read):
    def bare(data):
        return rewritten(data, "sheet1", lambda xml: re.sub(rb' r="[A-Z]*\d+"', b"", xml))

    book.active["C4"] = "#N/A"
    with pytest.raises(InputError, match=r"column system.*an error"):
        read(bare)


def test_a_merged_count_is_not_given_to_each_row():
    book = Workbook()
    for row in (["time", "observed"], [1, 3], [2]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(data := io.BytesIO())
    with pytest.raises(InputError, match="cell B3 is merged"):
        cells(io.BytesIO(data.getvalue()))


def test_far_cells_are_refused_in_ods_and_xlsb():
    far = b'<table:table-row table:number-rows-repeated="900000000"'
    ods = (WORKBOOKS / "sheets.ods").read_bytes()
    ods = rewritten(ods, "content", lambda xml: xml.replace(b"<table:table-row", far, 1))
    # A row's record, with its number, and then a number's record with its column.
    cell = b"\0\x04" + pack("<I", 900_000) + b"\x05\x10" + pack("<I4xd", 16_000, 1)
    xlsb = rewritten((WORKBOOKS / "log.xlsb").read_bytes(), "sheet1.bin", lambda data: data + cell)
    for data in (ods, xlsb):
        with pytest.raises(LimitError):
            cells(io.BytesIO(data))


def test_sheets_are_listed_and_then_read_without_parsing_again(book, tmp_path, monkeypatch):
    book.copy_worksheet(book.active)["B4"] = 7
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.create_sheet("Blank")["C3"] = " "
    book.save(path := tmp_path / "log.xlsx")
    stream = io.BytesIO(path.read_bytes())
    assert list_sheets(path) == ["Sheet", "Sheet Copy"]
    monkeypatch.setattr(workbook, "_surveys", None)
    monkeypatch.setattr(workbook, "_mend", None)
    for source in (path, stream):
        read = [cells(source, sheet=name) for name in list_sheets(source)]
        assert read == [[("1", "1.234")], [("1", "7")]]


def test_text_has_no_sheets_and_is_still_there_to_read():
    for stream in (io.StringIO("time\n5\n"), io.BytesIO(b"time\n5\n")):
        assert list_sheets(stream) == []
        assert cells(stream) == [(None, "5")]
    assert list_sheets([1.0, 2.0]) == []


def ods_with(cell):
    """The log of five failures, with this XML in place of its third cell."""
    error = rb'<table:table-cell table:formula="of:=NA.*?</table:table-cell>'
    xml = f"<table:table-cell {cell}</table:table-cell>".encode()
    data = (FAULTS / "error_cell.ods").read_bytes()
    return io.BytesIO(rewritten(data, "content", lambda old: re.sub(error, xml, old)))


ZERO = 'table:formula="of:=1/[.B1]" office:value-type="float" office:value="0">'


def test_an_error_in_plain_odf_is_known_by_its_text():
    shown = [
        ods_with(f"{ZERO}<text:p>{text}</text:p>") for text in ("#DIV/0!", "#WERT!", "Err:502")
    ]
    for source in (FAULTS / "error_cell.ods", *shown):
        with pytest.raises(InputError, match="cell A4 holds an error"):
            read_log(source)
    comment = "<office:annotation><text:p>#check</text:p></office:annotation>"
    assert cells(ods_with(f"{ZERO}{comment}<text:p>#0</text:p>"))[2] == (None, "0")


def test_a_calculated_formula_may_give_an_empty_cell():
    table = read_table(
        FAULTS / "filled_down.xls", required=["mode"], optional=["mission"], numeric=[]
    )
    assert [record.raw("mission") for record in table.records] == [None] * 3
    assert len(cells(ods_with('table:formula="of:=TRIM([.B4])"><text:p/>'))) == 4
    with pytest.raises(InputError, match="cell A4 has a formula with no stored result"):
        cells(ods_with('table:formula="of:=TRIM([.B4])">'))


@pytest.mark.parametrize("folder", ["", "Book/", "XL/"])
def test_the_parts_are_found_by_their_links(book, read, folder):
    def moved(data):
        with ZipFile(io.BytesIO(data)) as old, ZipFile(changed := io.BytesIO(), "w") as new:
            for name in old.namelist():
                content = re.sub(rb'(?<=["/])xl/', folder.encode(), old.read(name))
                new.writestr(name.replace("xl/", folder), content)
        return changed.getvalue()

    assert read(moved)[0].number("time") == 1.234
    book.active["B4"] = "#N/A"
    with pytest.raises(InputError, match="cell B4 holds an error"):
        read(moved)


@pytest.mark.filterwarnings("ignore::mspi_jax.errors.InputWarning")
def test_day_numbers_count_from_the_workbooks_own_first_day(book, read):
    path = FAULTS / "serial_1904.xlsx"
    assert cells(path)[0] == (None, "2022-03-01 00:00:00")
    assert read_log(path, start="2022-02-28", unit="days").times.tolist() == [1, 189, 338, 630]
    assert read_log(path, start=43158).times.tolist() == [1, 189, 338, 630]
    book.epoch, book.active["B4"] = CALENDAR_MAC_1904, date(2022, 3, 1)
    assert read()[0].raw("time") == date(2022, 3, 1)


def test_each_format_says_if_it_counts_from_1904():
    xls = (FAULTS / "filled_down.xls").read_bytes()
    mac = xls.replace(pack("<3H", 0x22, 2, 0), pack("<3H", 0x22, 2, 1))
    assert [next(iter(survey_binary.xls(d).values())).day_zero.year for d in (xls, mac)] == [
        1899,
        1904,
    ]

    package = Package(ZipFile(WORKBOOKS / "log.xlsb"))
    assert survey_binary.xlsb(package)("Log").day_zero.year == 1899
    package.workbook += b"\x99\x01\x04" + pack("<I", 1)  # The workbook's properties, record 153.
    assert survey_binary.xlsb(package)("Log").day_zero.year == 1904

    def dated(xml):
        setting = b'<table:null-date table:date-value="1904-01-01"/><table:table '
        xml = xml.replace(b"<table:table ", setting).replace(b">time<", b">date<")
        return xml.replace(b'value="100"', b'value="43159"')

    ods = rewritten(ods_with(ZERO).getvalue(), "content", dated)
    assert cells(io.BytesIO(ods))[0] == (None, "2022-03-01 00:00:00")
