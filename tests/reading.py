"""The two steps of the table reader in one call, as each format's reader takes them."""

from mspi_jax.files.tabular.choices import as_choices
from mspi_jax.files.tabular.header import Wanted
from mspi_jax.files.tabular.table import find_columns, to_sheet


def read_table(source, *, required, optional, numeric, usual=None, incidental=(), **user):
    choices = as_choices(**user)
    wanted = Wanted(required, optional, usual or {}, incidental, choices.columns)
    return to_sheet(find_columns(source, wanted, choices), numeric)
