"""Tables to and from CSV, including CSV that a spreadsheet has saved again."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from pathlib import Path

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
    TEXT_COLUMNS,
)

# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
_FORMULA = r"'*[=+\-@]"
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_INFINITE = ("psnr_db",)


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """Equal tables give equal text. What does not apply is empty."""
    guarded = {}
    for column in TEXT_COLUMNS.intersection(table.columns):
        texts = (text for text in set(table[column].tolist()) if isinstance(text, str))
        if formulas := {text: f"'{text}" for text in texts if re.match(_FORMULA, text)}:
            guarded[column] = table[column].replace(formulas)
    text = table.assign(**guarded).to_csv(
        index=False, header=header, float_format="%.10g", lineterminator="\n"
    )
    return str(text)


def _columns(name: str, further: Iterable[str]) -> list[str]:
    columns = COLUMNS[name]
    place = columns.index(OPEN_AFTER[name]) + 1 if name in OPEN_AFTER else len(columns)
    return [*columns[:place], *further, *columns[place:]]


def write_table(
    folder: Path, name: str, parts: Iterable[pd.DataFrame], further: tuple[str, ...] = ()
) -> None:
    """Write NAME.csv one part at a time, so that a long table is never whole in memory."""
    columns = _columns(name, further)
    with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for part in parts:
            file.write(csv_text(part.reindex(columns=columns), header=False))


def read_table(folder: str | Path, name: str) -> pd.DataFrame:
    """One table of a results folder, such as `coding`. Empty cells are NaN, or "" in text."""
    path = Path(folder) / f"{values.choice(name, 'table', COLUMNS)}.csv"
    if not path.is_file():
        remedy = "Run `mcfruc run`." if name in FITTED_FROM else "Run `mcfruc fit` on the folder."
        raise InputError(f"{path}: no such file. {remedy}")
    text, separator, skipped = _from_header(path, read_text(path), COLUMNS[name])
    _check_ending(path, text, separator)
    stream = io.BytesIO(text.encode())
    del text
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

    numbers = _mapped(raw, parse, float)
    if column in COUNT_COLUMNS and np.all(numbers == np.round(numbers)):
        return numbers.astype(np.int64)
    return numbers
