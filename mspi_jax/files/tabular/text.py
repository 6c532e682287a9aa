"""A file's bytes, and the text that they spell."""

import codecs
import io
import os
from collections.abc import Iterator
from typing import IO, Any

from mspi_jax import limits
from mspi_jax.errors import InputError, LimitError, Origin

FilePath = str | os.PathLike[str]

_CODE_PAGE = "windows-1252"
_ESCAPED_BYTE = 0xDC00  # Where "surrogateescape" puts a byte that is not UTF-8.
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: FilePath) -> str:
    """The text of a file in Unicode or the Windows code page, with `\\n` for every line end."""
    text, _ = decode(read_bytes(path), Origin(os.fspath(path)))
    return text


def read_stream(stream: IO[Any], origin: Origin) -> str | bytes:
    """What is left in an open file. A raw stream may give it in pieces."""
    pieces, size = [], 0
    try:
        while size <= limits.FILE_BYTES and (piece := stream.read(limits.FILE_BYTES + 1 - size)):
            pieces.append(piece)
            size += len(piece)
    except (OSError, ValueError) as error:
        problem = f"the stream cannot be read ({error}); open it in binary mode, or give its path"
        raise InputError(problem, origin) from None
    _check_length(size, origin)
    return pieces[0][:0].join(pieces) if pieces else b""


def named_stream(data: str | bytes, name: str) -> Any:
    """A file that was read already, as a stream whose errors give its `name`."""
    stream: Any = io.BytesIO(data) if isinstance(data, bytes) else io.StringIO(data)
    stream.name = name
    return stream


def read_bytes(path: FilePath) -> bytes:
    data = next(read_pieces(path, limits.FILE_BYTES + 1), b"")
    _check_length(len(data), Origin(os.fspath(path)))
    return data


def read_pieces(path: FilePath, size: int) -> Iterator[bytes]:
    """A file, `size` bytes at a time. It is opened only once, so that a pipe works too."""
    origin = Origin(os.fspath(path))
    if os.path.isdir(path):
        raise InputError("this is a folder; name a file in it", origin)
    try:
        with open(path, "rb") as file:
            while piece := file.read(size):
                yield piece
    except FileNotFoundError:
        raise InputError("there is no such file; check its name and folder", origin) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"the file cannot be read ({reason})", origin) from None


def _check_length(size: int, origin: Origin) -> None:
    if size > limits.FILE_BYTES:
        problem = f"the file is past the limit of {limits.FILE_BYTES:,} bytes; split it"
        raise LimitError(problem, origin)


def decode(data: str | bytes, origin: Origin, stated: str | None = None) -> tuple[str, bool]:
    """The text, and whether the Windows code page had to be assumed for it."""
    text, assumed = (data, False) if isinstance(data, str) else _decode(data, origin, stated)
    if "\0" in text:
        raise InputError("the file is not text, or is damaged; save it again as UTF-8", origin)
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), assumed


def _decode(data: bytes, origin: Origin, stated: str | None) -> tuple[str, bool]:
    # A byte-order mark is better evidence than the user's word.
    if stated and not data.startswith(tuple(_MARKS)):
        try:
            return data.decode(stated), False
        except UnicodeError:
            problem = f"the file is not in {stated}; give another --encoding, or none"
        except (LookupError, ValueError):
            problem = f"there is no encoding {stated!r}; give one such as cp1250 or shift_jis"
        raise InputError(problem, origin)
    evident = _evident_encoding(data)
    try:
        return data.decode(evident or "utf-8"), False
    except UnicodeDecodeError:
        if evident:
            problem = f"the file starts as {evident.upper()} but is damaged; save it again"
            raise InputError(problem, origin) from None
        return _decode_legacy(data), True


def _decode_legacy(data: bytes) -> str:
    """Keep what is valid UTF-8, since a file edited in two programs can hold both encodings."""
    letters = {
        _ESCAPED_BYTE + byte: bytes([byte]).decode(_CODE_PAGE, errors="backslashreplace")
        for byte in range(128, 256)
    }
    return data.decode("utf-8", errors="surrogateescape").translate(letters)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
