"""Tables to and from CSV, including CSV that a spreadsheet has saved again."""

import csv
import hashlib
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import read_text
from mcfruc.results.earlier import completed
from mcfruc.results.schema import (
    COLUMNS,
    COUNT_COLUMNS,
    FITTED_FROM,
    OPEN_AFTER,
    REQUIRED,
    SERIES,
    TEXT_COLUMNS,
)

SeriesRows = defaultdict[tuple[str, ...], list[Any]]
"""Named tuples, by the values of the series columns."""

# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
_FORMULA = r"'*[=+\-@]"
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_INFINITE = ("psnr_db",)


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """Equal tables give equal text. What does not apply is empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([table.columns] if header else [])
    columns = (_cells(column.to_numpy(), name in TEXT_COLUMNS) for name, column in table.items())
    writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def _cells(column: np.ndarray, is_text: bool) -> list[str]:
    """Each distinct value is formatted once, which is several times faster than `to_csv`."""
    codes, distinct = pd.factorize(column)
    texts = [f"{v:z.10g}" if isinstance(v, float) else str(v) for v in distinct.tolist()]
    if is_text:
        texts = [f"'{text}" if re.match(_FORMULA, text) else text for text in texts]
    return list(np.array([*texts, ""], object)[codes])


def fingerprint(table: pd.DataFrame) -> str:
    """Equal for equal values, wherever the rows stood in a longer table."""
    hasher = hashlib.sha256()
    for name, column in table.items():
        cells = column.to_numpy()
        is_text = name in TEXT_COLUMNS
        hasher.update(f"{name},{len(cells)}".encode())
        hasher.update("\0".join(cells).encode() if is_text else cells.astype(np.float64).tobytes())
    return hasher.hexdigest()


def rows_by_series(table: pd.DataFrame) -> SeriesRows:
    rows: SeriesRows = defaultdict(list)
    series_of = attrgetter(*SERIES)
    for row in table.itertuples():
        rows[series_of(row)].append(row)
    return rows


def _columns(name: str, further: Iterable[str]) -> list[str]:
    columns = COLUMNS[name]
    if name not in OPEN_AFTER:
        return list(columns)
    place = columns.index(OPEN_AFTER[name]) + 1
    return [*columns[:place], *further, *columns[place:]]


def csv_rows(name: str, rows: pd.DataFrame, further: tuple[str, ...] = ()) -> str:
    """Format rows as lines of NAME.csv, without its header. `further` names a model's columns."""
    return csv_text(rows.reindex(columns=_columns(name, further)), header=False)


def append_rows(folder: Path, lines: Mapping[str, str], further: tuple[str, ...] = ()) -> None:
    """Add lines to tables by their names, so that a long table is never whole in memory."""
    for name, rows in lines.items():
        with (folder / f"{name}.csv").open("ab") as file:
            header = "" if file.tell() else ",".join(_columns(name, further)) + "\n"
            file.write((header + rows).encode())


def write_table(folder: Path, name: str, rows: pd.DataFrame) -> None:
    (folder / f"{name}.csv").unlink(missing_ok=True)
    append_rows(folder, {name: csv_rows(name, rows)})


def read_table(folder: str | Path, name: str) -> pd.DataFrame:
    """One table of a results folder, such as `coding`. Empty cells are NaN, or "" in text."""
    path = Path(folder) / f"{values.choice(name, 'table', COLUMNS)}.csv"
    if not path.is_file():
        remedy = "Run `mcfruc run`." if name in FITTED_FROM else "Run `mcfruc fit` on the folder."
        raise InputError(f"{path}: no such file. {remedy}")
    text, separator, skipped = _from_header(path, read_text(path), COLUMNS[name])
    _check_ending(path, text, separator)
    is_as_written = text.startswith(",".join(COLUMNS[name]) + "\n")
    stream = io.BytesIO(text.encode())
    del text
    if is_as_written and (plain := _plain_table(stream, COLUMNS[name])) is not None:
        return completed(plain)
    stream.seek(0)
    try:
        # As categories, a long table takes little memory and each distinct cell is parsed once.
        cells = pd.read_csv(
            stream, sep=separator, header=None, dtype="category", na_filter=False,
            skip_blank_lines=False, skipinitialspace=True,
        )  # fmt: skip
    except (pd.errors.ParserError, ValueError) as error:
        raise InputError(f"{path}: is not a valid CSV table: {str(error).strip()}") from error
    header = [_heading(cell) for cell in cells.iloc[0]]
    blank = np.all([_mapped(cells[column], lambda c: not c.strip()) for column in cells], axis=0)
    cells = cells[~blank].iloc[1:]
    table, last = {}, OPEN_AFTER.get(name)
    further = header[header.index(last) :] if last in header else []
    for column in _columns(name, [c for c in further if c and c not in COLUMNS[name]]):
        if header.count(column) > 1:
            raise InputError(f"{path}: it has two columns named '{column}'. Remove one.")
        if column in header:
            raw = cells[header.index(column)].cat.remove_unused_categories()
            is_text = column in TEXT_COLUMNS
            table[column] = (
                _texts(raw) if is_text else _numbers(raw, path, column, separator, skipped)
            )
        elif column in REQUIRED[name]:
            raise InputError(f"{path}: the column '{column}' is missing. Restore it, or run again.")
        else:
            table[column] = np.full(len(cells), "" if column in TEXT_COLUMNS else np.nan)
    return completed(pd.DataFrame(table, copy=False))


def _plain_table(stream: io.BytesIO, columns: tuple[str, ...]) -> pd.DataFrame | None:
    """The quick way, for a table of plain numbers. None leaves anything odd to the careful way."""
    # Not as categories, which pandas would turn into numbers if a sequence is called 007.
    kinds = {column: object if column in TEXT_COLUMNS else np.float64 for column in columns}
    empty = {column: [""] for column in columns if column not in TEXT_COLUMNS}
    try:
        cells = pd.read_csv(
            stream, dtype=kinds, na_values=empty, keep_default_na=False, skipinitialspace=True
        )
    except ValueError:
        return None
    numbers = {column: cells[column].to_numpy() for column in empty}
    is_odd = (
        not isinstance(cells.index, pd.RangeIndex)
        or np.all([np.isnan(own) for own in numbers.values()], axis=0).any()
        or any(np.isinf(own).any() for column, own in numbers.items() if column not in _INFINITE)
    )
    if is_odd:
        return None
    table = {
        c: _counted(numbers[c], c) if c in numbers else _texts(cells[c].astype("category"))
        for c in columns
    }
    return pd.DataFrame(table, copy=False)


def _check_ending(path: Path, text: str, separator: str) -> None:
    """A file that was cut off inside a row would give the first digits of a number."""
    first, last = text[: text.find("\n")], text[text.rfind("\n") + 1 :]
    if last.strip() and last.count(separator) < first.count(separator):
        raise InputError(f"{path}: its last row is cut short. Restore the file, or run again.")


def _heading(cell: str) -> str:
    return cell.strip().lower().replace(" ", "_")


def _from_header(path: Path, text: str, columns: tuple[str, ...]) -> tuple[str, str, int]:
    """The text from the header on, its separator, and the lines above it (a title, `sep=;`)."""
    start = 0
    for number, line in enumerate(text[:20_000].split("\n")[:20]):
        for separator in ",;\t|":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if len({_heading(cell) for cell in cells} & set(columns)) >= 3:
                return text[start:], separator, number
        start += len(line) + 1
    raise InputError(f"{path}: it has no header row with the columns {', '.join(columns)}.")


def _mapped(
    raw: pd.Series, convert: Callable[[str], object], dtype: type | None = None
) -> np.ndarray:
    converted = np.array([convert(cell) for cell in raw.cat.categories], dtype)
    return np.asarray(converted[raw.cat.codes.to_numpy()])


def _texts(raw: pd.Series) -> np.ndarray:
    return _mapped(raw, lambda cell: re.sub(f"^'(?={_FORMULA})", "", cell.strip()), object)


def _numbers(raw: pd.Series, path: Path, column: str, separator: str, skipped: int) -> np.ndarray:
    has_point = any("." in cell for cell in raw.cat.categories)
    commas_group = separator == "," and all(
        _GROUPED.fullmatch(c) for c in raw.cat.categories if "," in c
    )

    def parse(cell: str) -> float:
        text = cell.strip().replace("−", "-")
        if not (has_point and _GROUPED.fullmatch(text)):
            text = text.replace(",", ".")
        elif "." in text or commas_group:
            text = text.replace(",", "")
        # What is left, such as 20,227 among decimal points, could mean either, and is refused.
        try:
            number = float(text) if text else np.nan
            if "_" not in text and (not np.isinf(number) or column in _INFINITE):
                return number
        except ValueError:
            pass
        line = raw.index[raw == cell][0] + skipped + 1
        raise InputError(
            f"{path}: line {line} has '{cell}' under {column}, which is not a plain number. "
            "Use one decimal mark throughout, or run again."
        )

    return _counted(_mapped(raw, parse, float), column)


def _counted(numbers: np.ndarray, column: str) -> np.ndarray:
    if column in COUNT_COLUMNS and np.all(numbers == np.round(numbers)):
        return numbers.astype(np.int64)
    return numbers
