"""Columns of numbers, from text as people and spreadsheets save it."""

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)? ?%?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
#: A file of one or two rows and more columns than this is transposed.
_MOST_COLUMNS = 3


class Columns(NamedTuple):
    #: The header's words, in lower case, or empty strings.
    names: list[str]
    values: list[list[float]]
    #: The names of the columns that hold no number.
    others: list[str]
    #: Whether the rows have an empty cell after their numbers.
    has_empty: bool = False


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_columns(data: bytes) -> Columns:
    """Title and header rows may come first. Blank lines, # comments and columns with no number are skipped."""
    text = unicodedata.normalize("NFKC", decoded(data)).replace("\N{MINUS SIGN}", "-")
    lines = [re.sub(r"[\ufeff\u200b\x1a\0]|(^|\s)#(?!N/A|[A-Z/0]+[!?]).*", "", line) for line in text.splitlines()]
    try:
        rows = _split(lines)
    except csv.Error as error:
        raise ValueError(f"it is no table of numbers: {error}") from None
    first = next((index for index, row in enumerate(rows) if _NUMBER.fullmatch(next(filter(None, row.cells)))), None)
    if first is None:
        raise ValueError("it holds no rows of numbers")
    if from_pandas := first == 0 and _is_pandas_header(rows):
        first = 1
    header, body = rows[first - 1].cells if first else [], rows[first:]
    if next(filter(None, body[-1].cells)).lower().rstrip(":") in ("total", "sum"):
        body.pop()
    used = sorted({index for row in body for index, cell in enumerate(row.cells) if _NUMBER.fullmatch(cell)})
    if from_pandas:
        used = list(range(1 + sum(map(bool, header))))
    elif any(_NUMBER.fullmatch(header[index]) for index in used if index < len(header)):
        body.insert(0, rows[first - 1])  # not a header, but a row of numbers with an error in it
    if lies_across := len(body) <= 2 and len(used) > _MOST_COLUMNS:  # as MATLAB writes a vector
        used = list(range(used[-1] + 1))
    for row in body:
        for index in used:
            cell = row.cells[index] if index < len(row.cells) else ""
            if not _NUMBER.fullmatch(cell):
                raise ValueError(
                    f"line {row.line} has {repr(cell) if cell else 'nothing'} where column {index + 1} needs a number"
                )
    names = [header[index].lower() if index < len(header) else "" for index in used]
    others = [name.lower() for index, name in enumerate(header) if index not in used]
    if lies_across:
        series = [[(row.line, row.cells[index]) for index in used] for row in body]
        return Columns([""] * len(body), list(map(_numbers, series)), [])
    return Columns(
        names,
        [_numbers([(row.line, row.cells[index]) for row in body]) for index in used],
        others,
        len(body[0].cells) > used[-1] + 1,
    )


def _is_pandas_header(rows: list[_Row]) -> bool:
    """pandas heads its index with nothing, and unnamed columns with 0, 1 and so on."""
    index, *cells = rows[0].cells
    names = list(filter(None, cells))
    return len(rows) > 1 and not index and names == list(map(str, range(len(names))))


def decoded(data: bytes) -> str:
    for mark, encoding in [
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ]:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook; save the sheet as CSV")
    if data.count(0) > len(data) // 3:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # a code page: digits are the same in all
        return data.decode("latin-1")


def _split(lines: list[str]) -> list[_Row]:
    numeric = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.match(r"""[\s"',;|]*[-+.]?\d""", line)]
    delimiter = next((mark for mark in "\t;|," if 2 * sum(mark in line for line in numeric) > len(numeric)), None)
    spaced = numeric and all(re.search(r"\d +[\d.]", line) for line in numeric)
    if spaced and delimiter in (",", None):
        delimiter = " " if delimiter is None or not any(", " in line for line in numeric) else ","

    def rows(mark: str) -> list[_Row]:
        cells = (next(csv.reader([line.strip(" ")], delimiter=mark, skipinitialspace=True), []) for line in lines)
        found = (_Row(number, [cell.strip().strip("'") for cell in row]) for number, row in enumerate(cells, 1))
        return [row for row in found if any(row.cells)]

    if delimiter == ",":
        # "0,5" is a level and a count, or one weight with a decimal comma. Levels do not repeat.
        pairs = [line.split(",") for line in numeric]
        headed = any("," in line and re.search("[a-zA-Z]", line) for line in lines)
        plain = all(len(pair) <= 2 and all(map(str.isdigit, pair)) for pair in pairs)
        if (
            plain
            and not headed
            and not any('"' in line for line in lines)
            and len({pair[0] for pair in pairs}) < len(pairs)
        ):
            delimiter = None
    return rows(delimiter or "\t")


def _numbers(cells: list[tuple[int, str]]) -> list[float]:
    """Parse one column. The decimal mark is inferred from all of its cells together."""
    texts = [(line, re.sub(r"[' %]", "", cell)) for line, cell in cells]
    marked = [(line, text) for line, text in texts if re.search("[.,]", text)]
    decimal = None
    for _, text in marked:
        mark = re.findall("[.,]", text)[-1]
        if not _GROUPED.fullmatch(text):
            decimal = mark if text.count(mark) == 1 else ",."[mark == ","]
            break
    if marked and decimal is None:
        line, text = marked[0]
        if "," in text or any(other.isdigit() and int(other) > 9 for _, other in texts):
            raise ValueError(
                f"line {line} has {text!r}, which could be thousands or a fraction; "
                "save it with no digit grouping, or with more decimals"
            )
    grouping = "." if decimal == "," else ","
    numbers = []
    for (line, text), (_, cell) in zip(texts, cells, strict=True):
        if text.count(decimal or ".") > 1 or re.search(rf"[{grouping}' ](?!\d{{3}}(\D|$)|%)", cell):
            raise ValueError(
                f"line {line} has {cell!r}, which does not fit the other lines; use one decimal mark and one separator"
            )
        numbers.append(float(text.replace(grouping, "").replace(",", ".")) / (100 if cell.endswith("%") else 1))
    return numbers
