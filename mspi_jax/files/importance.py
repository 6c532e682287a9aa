"""Open a file of Birnbaum importances, which is a report of SCRAM or a table of events."""

import os
from itertools import chain
from typing import Any, cast

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin, check_number
from mspi_jax.files.pra.event_table import TableImportances
from mspi_jax.files.pra.importances import Importances
from mspi_jax.files.pra.report import ReportImportances
from mspi_jax.files.pra.scram import CHUNK_BYTES
from mspi_jax.files.pra_choices import PraChoices
from mspi_jax.files.tabular.text import FilePath, read_pieces


def read_importances(pra: PraChoices, **reading: Any) -> Importances:
    """The importances that `pra` names. `reading` holds the keywords of a table's reader."""
    file = os.fspath(cast(FilePath, pra.importance))
    if pra.cdf is not None:
        pra = pra._replace(cdf=check_number("cdf", pra.cdf, positive=True))
    rest = read_pieces(file, CHUNK_BYTES)
    if not (first := next(rest, b"")):
        raise InputError("the file is empty; write the report or the table again", Origin(file))
    # Byte-order marks, and the zero bytes of UTF-16 and UTF-32, may come before XML's first "<".
    if first.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"<"):
        return ReportImportances(file, chain([first], rest), pra)
    if pra.top is not None:
        raise InputError("a table has no top events to choose from; leave out --top", Origin(file))
    data = bytearray()
    for chunk in chain([first], rest):
        data += chunk
        if len(data) > limits.FILE_BYTES:
            problem = f"the table is past the limit of {limits.FILE_BYTES:,} bytes"
            raise LimitError(f"{problem}; keep only the rows of your modes' events", Origin(file))
    return TableImportances(file, bytes(data), pra, reading)
