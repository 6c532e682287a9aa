import csv
import errno
import io
import json
import math
import os
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mspi_jax.errors import InputError
from mspi_jax.files import output
from mspi_jax.files.output import check_writable, to_csv, to_json, write_file
from mspi_jax.results import Table


def csv_cell(value):
    _, (cell, _) = csv.reader(io.StringIO(to_csv(Table(({"a": value, "b": 1},)))))
    return cell


def json_value(value):
    return json.loads(to_json(Table(({"a": value},))))[0]["a"]


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_keep_full_precision(number):
    assert float(csv_cell(number)) == json_value(number) == number


@pytest.mark.parametrize(
    ("value", "in_csv", "in_json"),
    [
        (None, "", None),
        (math.nan, "", None),
        (math.inf, "inf", None),
        (np.float64(-0.5), "-0.5", -0.5),
        (np.int64(3), "3", 3),
        (True, "true", True),
    ],
)
def test_special_values(value, in_csv, in_json):
    assert (csv_cell(value), json_value(value)) == (in_csv, in_json)


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1"])
def test_names_are_not_formulas(name):
    assert csv_cell(name) == f"'{name}"
    assert csv_cell(f"a;{name}") == f"a;'{name}"
    assert json_value(name) == name


def test_ordinary_names_are_untouched():
    assert csv_cell('Süd-1, "A"') == 'Süd-1, "A"'


@given(st.text())
def test_names_carry_no_control_codes(text):
    name = f"\x1b[31m\x9b{text}"
    assert csv_cell(name).isprintable()
    assert to_json(Table(({"a": name},))).replace("\n", "").isprintable()
    assert json_value(name) == name


def test_empty_table():
    assert (to_csv(Table(())), to_json(Table(()))) == ("", "[]\n")


@pytest.mark.parametrize("hard_links", [True, False])
def test_only_force_replaces(tmp_path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    write_file(path := tmp_path / "out.csv", "Süd\n")
    with pytest.raises(InputError, match="--force"):
        write_file(path, "new")
    assert path.read_bytes() == "Süd\n".encode()
    write_file(path, b"new", force=True)
    assert path.read_bytes() == b"new"
    assert os.listdir(tmp_path) == ["out.csv"]


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, hard_links):
    path = tmp_path / "out.csv"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_text("theirs"))
    if not hard_links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    with pytest.raises(InputError, match="--force"):
        write_file(path, "ours")
    assert path.read_text() == "theirs"
    assert os.listdir(tmp_path) == ["out.csv"]


def test_a_failed_write_leaves_the_old_file_alone(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(InputError, match="No space"):
        write_file(path, "new", force=True)
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.csv"]


def test_permissions_are_those_of_any_new_file(tmp_path):
    (tmp_path / "plain").touch()
    write_file(tmp_path / "ours", "")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o666])
def test_a_replaced_file_keeps_its_permissions(tmp_path, monkeypatch, mode):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(mode)
    os.utime(path, (0, 0))
    while_written = []
    monkeypatch.setattr(os, "fsync", lambda file: while_written.append(os.fstat(file).st_mode))
    write_file(path, "", force=True)
    assert [each & 0o777 for each in (*while_written, path.stat().st_mode)] == [mode, mode]
    assert path.stat().st_mtime > 0


def test_a_file_whose_permissions_cannot_be_copied_stays_private(tmp_path, monkeypatch):
    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(output.shutil, "copystat", failing(errno.EPERM))
    write_file(path, "new", force=True)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_symbolic_link_is_followed(tmp_path):
    (link := tmp_path / "link").symlink_to("real")
    write_file(link, "new", force=True)
    assert link.is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "a folder"), ("new/", "a folder"), ("absent/out", "no folder"), ("pipe", "a pipe")],
)
def test_unusable_targets(tmp_path, name, message):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=message):
        check_writable(f"{tmp_path}/{name}", force=True)


def test_unwritable_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="not writable"):
        check_writable(tmp_path / "out", force=False)


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_refused_replacement_is_tried_again(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "run.json").write_text("old")
    replace, pauses = os.replace, []

    def scanned(draft, target):
        if len(pauses) < refusals:
            raise PermissionError(13, "Access is denied")
        replace(draft, target)

    monkeypatch.setattr(os, "replace", scanned)
    monkeypatch.setattr(output.time, "sleep", pauses.append)
    with pytest.raises(InputError, match="denied") if refusals == 99 else nullcontext():
        write_file(path, "new", force=True)
    assert path.read_text() == ("old" if refusals == 99 else "new")
    assert list(tmp_path.iterdir()) == [path]


def test_only_text_beyond_ascii_gets_a_byte_order_mark():
    assert output.for_spreadsheet("mode\nA\n") == "mode\nA\n"
    assert output.for_spreadsheet("mode\nSüd\n").encode() == "mode\nSüd\n".encode("utf-8-sig")
