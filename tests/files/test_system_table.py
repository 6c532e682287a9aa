import pytest

from mspi_jax.errors import InputError, InputWarning, LimitError
from mspi_jax.files.system import example_system, read_system, read_systems

MANY = """\
System,Mode,Kind,Baseline,Exposure,Mission,Birnbaum,Lump into,Observed
North,Run,RATE,8e-4,105,8,5e-5,,0
Süd,Run,rate,8e-4,200,8,0,,
NORTH,Pump,Demand,0.002,20.5,,5e-5,run,1
north,Down,unavailability,0.01,26280,,2e-6,,300.5
"""
ROW = {"mode": "A", "kind": "demand", "baseline": "0.005", "exposure": "69", "birnbaum": "5e-5"}


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "plant.csv").write_text(text, encoding=encoding)
        return path

    return write


def test_example():
    system = example_system()
    assert system.name == ""
    assert [mode.name for mode in system.modes] == ["EDG FTS", "EDG FTL", "EDG FTR", "FOTP"]
    assert (system.mode("FOTP").lump_into, system.mode("FOTP").mission) == ("EDG FTR", 16)


def test_systems_are_grouped_in_any_letter_case(table):
    north, south = read_systems(table(MANY))
    assert (north.name, south.name) == ("North", "Süd")
    assert [mode.origin.row for mode in north.modes] == [2, 4, 5]
    _, pump, down = north.modes
    assert (pump.kind, pump.lump_into, pump.exposure, pump.mission) == ("demand", "Run", 20.5, 1)
    assert (down.mission, down.observed) == (None, 300.5)


def test_notes_are_warnings_that_point_at_the_caller(table):
    with pytest.warns(InputWarning, match="Windows-1252") as caught:
        read_systems(table(MANY, "cp1252"))
    assert caught[0].filename == __file__


def test_one_system_is_not_picked_from_many(table):
    with pytest.raises(InputError, match=r"2 systems \('North', 'Süd'\)"):
        read_system(table(MANY))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MANY.splitlines()[0], "no rows"),
        (MANY.replace("Süd", ""), "row 3, column system"),
        (MANY.replace("Süd", "north"), "row 3, column mode.*twice"),
    ],
)
def test_bad_tables(table, text, message):
    with pytest.raises(InputError, match=message):
        read_systems(table(text))


@pytest.mark.parametrize(
    ("changes", "column"),
    [
        ({"mode": ""}, "mode"),
        ({"mode": "All"}, "mode"),
        ({"kind": "standby"}, "kind"),
        ({"kind": "rate"}, "mission"),
        ({"baseline": "1.5"}, "baseline"),
        ({"exposure": "-1"}, "exposure"),
        ({"exposure": "inf"}, "exposure"),
        ({"birnbaum": ""}, "birnbaum"),
        ({"observed": "70"}, "observed"),
        ({"alpha": "5", "beta": "5"}, "alpha"),
        ({"lump_into": "B"}, "lump_into"),
    ],
)
def test_bad_values_are_placed(table, changes, column):
    row = ROW | changes
    path = table(f"Title\n{','.join(row)}\n{','.join(row.values())}\n")
    with pytest.raises(InputError) as caught:
        read_system(path)
    assert (caught.value.file, caught.value.row, caught.value.column) == (str(path), 3, column)


def test_expected_count_is_limited(table):
    with pytest.raises(LimitError, match="row 2"):
        read_systems(table(MANY.replace("105", "1e12")))
