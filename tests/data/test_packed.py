"""Compressed files and archives."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest

from flexeh_gym.data import limits
from flexeh_gym.errors import InputError

TABLE = "\n".join(["t,v", *(f"2024-01-15 {hour:02}:00,{hour}" for hour in range(24))]).encode()


def zipped(content, others=()):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in "export/a.csv", *others:
            archive.writestr(name, content)
    return packed.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, lambda c: zipped(gzip.compress(c))]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_is_read_within_the_limit(read, monkeypatch, pack):
    assert read(pack(TABLE)).values["wind"].tolist() == [list(range(24))]
    with pytest.raises(InputError, match="cut short"):
        read(pack(TABLE)[:-30])
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to over the limit of 1 MB"):
        read(pack(TABLE + b"\n" * 1_000_000))


def test_a_zip_needs_one_table(read):
    assert len(read(zipped(TABLE, ["__MACOSX/._a.csv", "ReadMe.txt", "terms.pdf"])).dates) == 1
    with pytest.raises(InputError, match="2 tables.*a.csv, b.csv"):
        read(zipped(TABLE, ["b.csv"]))
