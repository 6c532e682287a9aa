import pytest

from mspi_jax.errors import InputError
from mspi_jax.results import Result, Table, printable

TABLE = Table(({"prior": "a", "mean": 0.123456789}, {"prior": "b", "mean": None}))


def test_selection():
    assert (TABLE.columns, len(TABLE)) == (("prior", "mean"), 2)
    assert list(TABLE.where(prior="b")) == [TABLE.row(prior="b")] == [TABLE.rows[1]]
    assert len(TABLE.where(prior="c").where(mean=1)) == 0


@pytest.mark.parametrize(
    ("values", "message"), [({}, "2 rows"), ({"prior": "c"}, "0 rows"), ({"x": 1}, "no column")]
)
def test_row_needs_exactly_one_match(values, message):
    with pytest.raises(InputError, match=message):
        TABLE.row(**values)


def test_dataframe_keeps_full_precision():
    assert TABLE.to_dataframe()["mean"][0] == 0.123456789


def test_text_form():
    assert repr(TABLE) == "prior  mean\na      0.123457\nb      -"
    assert repr(Table(())) == ""


def test_long_results_are_cut_but_keep_their_notes():
    result = Result(tuple({"n": n} for n in range(103)), notes=("rounded",))
    assert repr(result).endswith("99\n... and 3 more rows\nNote: rounded")


def test_names_stay_text():
    name = "<b>\x1b[31m"
    result = Result(({"mode": name},), notes=(name,))
    assert "\x1b" not in repr(result) + result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert printable("Süd\x1b\n") == r"Süd\x1b\n"
