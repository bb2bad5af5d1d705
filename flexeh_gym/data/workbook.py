"""Workbooks in the xlsx format: their sheets, and what those share."""

import datetime as dt
import io
import posixpath
import zipfile
import zlib
from typing import IO, NamedTuple
from xml.etree import ElementTree

from flexeh_gym.data import limits
from flexeh_gym.data.grid import Grid, folded
from flexeh_gym.data.sheet_xml import Book, shared_strings, sheet_rows
from flexeh_gym.errors import InputError, unknown

_INDEX_BYTES = 20_000_000
# Built-in date formats of East Asian versions of Excel, which openpyxl does not list.
_EASTERN_DATES = (*range(27, 37), *range(50, 59))
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ElementTree.ParseError,
    EOFError,
    LookupError,
    RuntimeError,
    ValueError,
)


class _Sheet(NamedTuple):
    title: str
    part: str
    visible: bool


def _tree(archive: zipfile.ZipFile, part: str) -> ElementTree.Element:
    if archive.getinfo(part).file_size > _INDEX_BYTES:
        raise ValueError(f"{part} is over {_INDEX_BYTES // 1_000_000} MB")
    return ElementTree.fromstring(archive.read(part))


def _text(archive: zipfile.ZipFile, part: str) -> IO[str]:
    return io.TextIOWrapper(archive.open(part), "utf-8-sig")


def _links(archive: zipfile.ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the path of each part that `part` refers to, by its id."""
    folder, name = posixpath.split(part)
    return {
        link.attrib["Id"]: (
            posixpath.basename(link.attrib["Type"]),
            posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
        )
        for link in _tree(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    }


def _date_styles(styles: ElementTree.Element) -> frozenset[int]:
    from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

    codes = dict(BUILTIN_FORMATS) | dict.fromkeys(_EASTERN_DATES, "yyyy-mm-dd")
    for own in styles.iterfind("{*}numFmts/{*}numFmt"):
        codes[int(own.attrib["numFmtId"])] = own.get("formatCode", "")
    formats = (int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return frozenset(i for i, key in enumerate(formats) if is_date_format(codes.get(key, "")))


def _contents(archive: zipfile.ZipFile) -> tuple[list[_Sheet], Book]:
    main = dict(_links(archive, "").values())["officeDocument"]
    index, links = _tree(archive, main), _links(archive, main)
    sheets = []
    for sheet in index.iterfind("{*}sheets/{*}sheet"):
        key = "".join(value for name, value in sheet.items() if name.endswith("}id"))
        kind, part = links.get(key, ("", ""))
        if kind == "worksheet":
            visible = sheet.get("state", "visible") == "visible"
            sheets.append(_Sheet(sheet.attrib["name"], part, visible))
    parts = {kind: part for kind, part in links.values() if part in archive.namelist()}
    strings = (
        shared_strings(_text(archive, parts["sharedStrings"])) if "sharedStrings" in parts else []
    )
    styles = _date_styles(_tree(archive, parts["styles"])) if "styles" in parts else frozenset()
    mac = any(each.get("date1904") in ("1", "true") for each in index.iterfind("{*}workbookPr"))
    return sheets, Book(strings, styles, dt.date(1904, 1, 1) if mac else dt.date(1899, 12, 30))


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    # zipfile never unpacks more than a member declares.
    if (size := sum(member.file_size for member in archive.infolist())) > limits.UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to {size / 1e6:,.0f} MB, over the limit of "
            f"{limits.UNPACKED_BYTES / 1e6:,.0f} MB. Save the sheet as CSV."
        )
    if "_rels/.rels" not in archive.namelist():
        raise InputError(f"{source} is an archive but not xlsx. Unpack it, or save it as xlsx.")


def _chosen(sheets: list[_Sheet], sheet: str | int | None, source: str) -> list[_Sheet]:
    if sheet is None:
        return [each for each in sheets if each.visible]
    if named := [each for each in sheets if folded(each.title) == folded(str(sheet))]:
        return named[:1]
    if isinstance(sheet, int) and 1 <= sheet <= len(sheets):
        return [sheets[sheet - 1]]
    raise InputError(f"{source}: {unknown('sheet', sheet, [each.title for each in sheets])}")


def read_workbook(file: IO[bytes], source: str, sheet: str | int | None) -> list[Grid]:
    """The cells of the named sheet, or of every visible one."""
    try:
        with zipfile.ZipFile(file) as archive:
            _check_archive(archive, source)
            sheets, book = _contents(archive)
            return [
                Grid(f"{source}, sheet {title!r}", sheet_rows(_text(archive, part), book))
                for title, part, _ in _chosen(sheets, sheet, source)
            ]
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source} is not a readable xlsx workbook: {error}.") from None
