"""What a user says about a file of importances."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mspi_jax.files.tabular.text import FilePath

Tops = str | Sequence[str] | Mapping[str, float | None] | None
"""The top events or sequences whose importances add up, each perhaps with a factor."""


class PraChoices(NamedTuple):
    """The arguments of `read_systems` that name the importances and say how to read them."""

    importance: FilePath | None = None
    cdf: float | None = None
    top: Tops = None
    common_cause: str | Sequence[str] | None = None
