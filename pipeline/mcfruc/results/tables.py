"""Tables to and from CSV, including CSV that a spreadsheet has saved again."""

import csv
import hashlib
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import link_or_copy, read_text
from mcfruc.results import migration
from mcfruc.results.manifest import Manifest, needs_migration, read_manifest, write_manifest
from mcfruc.results.rates import rate_labels
from mcfruc.results.schema import (
    COLUMNS,
    COUNT_COLUMNS,
    DETAILS,
    FITTED_TABLES,
    LABELS,
    MEASURED_TABLES,
    NAME_ORDER,
    REQUIRED,
    ROW_NUMBERS,
    SERIES,
    TEXT_COLUMNS,
    series_label,
    table_file,
)

SeriesRows = defaultdict[tuple[str, ...], list[Any]]
"""Named tuples, by the values of the series columns."""

ROUNDING = 1e-3
"""One number may differ by this share between two tables, if a spreadsheet has saved either."""

_FORMULA = r"'*[=+\-@]"
"""A spreadsheet would run such text as a formula, so it is written behind an apostrophe."""
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
"""A number with commas between its thousands."""
_INFINITE = ("psnr_db",)
"""These columns may hold infinity, which is the PSNR of a perfect frame."""
_NO_NUMBER = ("", "n/a", "#n/a", "na", "<na>", "null", "none", "-", "–", "—")
"""People, spreadsheets, R and databases write these in place of an empty cell."""
_NUMERAL = re.compile(r"[0-9]+([.,][0-9]+)?([eE][+-]?[0-9]+)?")
"""A spreadsheet takes such a name for a number."""
_MOST_LINES_TO_HEADER = 20
"""A user may have put a title or notes above the header, which is looked for in this many lines."""
_MOST_CHARACTERS_TO_HEADER = 20_000
"""This saves splitting a long table into lines."""
_FEWEST_KNOWN_HEADINGS = 3
"""The header is the first line that names this many columns. A title may name one or two."""


class _Header(NamedTuple):
    """Where a table starts in its file, and how its cells are separated."""

    offset: int
    """The number of characters above the header."""
    lines_above: int
    separator: str


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """Format a table as CSV. Equal tables give equal text, and what does not apply is empty."""
    cells = {name: _format_column(name, column) for name, column in table.infer_objects().items()}
    return str(
        pd.DataFrame(cells, dtype=object).to_csv(index=False, header=header, lineterminator="\n")
    )


def _format_column(name: str, column: pd.Series) -> np.ndarray:
    """Format each distinct value once, since most columns repeat a few."""
    codes, distinct = pd.factorize(column.to_numpy())
    if name in TEXT_COLUMNS:
        texts = [f"'{text}" if re.match(_FORMULA, str(text)) else text for text in distinct]
    else:
        texts = [f"{v:z.10g}" if isinstance(v, float) else v for v in distinct.tolist()]
    # An empty cell has the code −1, which picks the last text.
    return np.asarray(np.array([*texts, ""], object)[codes])


def fingerprint(table: pd.DataFrame) -> str:
    """Return a hash that is equal for equal values, wherever the rows stood in a longer table."""
    hasher = hashlib.sha256()
    for name, column in table.items():
        cells = column.to_numpy()
        hasher.update(f"{name},{len(cells)}".encode())
        if name in TEXT_COLUMNS:
            hasher.update("\0".join(cells).encode())
        else:
            hasher.update(cells.astype(np.float64).tobytes())
    return hasher.hexdigest()


def rows_by_series(table: pd.DataFrame) -> SeriesRows:
    rows: SeriesRows = defaultdict(list)
    series_of = attrgetter(*SERIES)
    for row in table.itertuples():
        rows[series_of(row)].append(row)
    return rows


def sort_rows(table: pd.DataFrame, **orders: Iterable[str]) -> pd.DataFrame:
    """Sort measured rows as a run writes them, whatever their order was.

    `orders` lists further names for a column, such as `sequence`. Other names go by the alphabet.
    """
    keys = {}
    for column in ("sequence", *NAME_ORDER):
        if column not in table:
            continue
        codes, names = pd.factorize(table[column], use_na_sentinel=False)
        listed = *NAME_ORDER.get(column, ()), *orders.get(column, ()), *sorted(names)
        keys[column] = pd.Index(dict.fromkeys(listed)).get_indexer(names)[codes]
    keys |= {column: table[column].to_numpy() for column in ROW_NUMBERS if column in table}
    return table.iloc[pd.DataFrame(keys).sort_values(list(keys), kind="stable").index]


def sort_as_run(manifest: Manifest, table: pd.DataFrame) -> pd.DataFrame:
    """Sort a folder's measured rows. The manifest, which nobody sorts, orders the sequences."""
    return sort_rows(table, sequence=manifest["sequences"])


def table_path(folder: Path, name: str) -> Path:
    """Return the file from which a folder's table is read."""
    if needs_migration(folder):
        return migration.stored_file(folder, name)
    return folder / table_file(name)


def has_table(folder: Path, name: str) -> bool:
    return table_path(folder, name).is_file()


def _columns(name: str, present: Iterable[str]) -> list[str]:
    """List a table's columns, with those retired ones that are `present`."""
    return [*COLUMNS[name], *(column for column in present if column in migration.RETIRED_COLUMNS)]


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Fill the columns `series` and `rate`, if the table has them, from those that they restate."""
    if "series" in table:
        kinds = table[list(SERIES[1:])].astype(object).fillna("").to_numpy()
        table = table.assign(series=np.array([series_label(*kind) for kind in kinds], object))
    if "rate" in table:
        table = table.assign(rate=rate_labels(table))
    return table


def csv_rows(name: str, rows: pd.DataFrame) -> str:
    """Format rows as lines of NAME.csv, without its header."""
    return csv_text(with_labels(rows.reindex(columns=COLUMNS[name])), header=False)


def append_rows(folder: Path, lines: Mapping[str, str]) -> None:
    """Add lines to tables by their names, so that a long table is never whole in memory.

    A table that gets no lines is not written.
    """
    (folder / DETAILS).mkdir(exist_ok=True)
    for name, rows in lines.items():
        if rows:
            with (folder / table_file(name)).open("ab") as file:
                header = "" if file.tell() else ",".join(COLUMNS[name]) + "\n"
                file.write((header + rows).encode())


def write_table(folder: Path, name: str, rows: pd.DataFrame) -> None:
    (folder / DETAILS).mkdir(exist_ok=True)
    table = with_labels(rows.reindex(columns=_columns(name, rows)))
    (folder / table_file(name)).write_bytes(csv_text(table).encode())


def copy_measurements(folder: Path, target: Path, manifest: Manifest) -> list[Path]:
    """Put the manifest and the measured tables, but for the lags, into `target` in today's format.

    The fits write the lags. Return the copies that equal their originals.
    """
    write_manifest(target, manifest)
    (target / DETAILS).mkdir(exist_ok=True)
    unchanged = []
    for name in MEASURED_TABLES:
        if name == "coding_acf" or not has_table(folder, name):
            continue
        if needs_migration(folder):
            write_table(target, name, read_table(folder, name))
        else:
            unchanged.append(target / table_file(name))
            link_or_copy(table_path(folder, name), unchanged[-1])
    return unchanged


def read_tables(folder: Path, names: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Read those of the named tables that the folder has."""
    return {name: read_table(folder, name) for name in names if has_table(folder, name)}


def read_table(folder: str | Path, name: str) -> pd.DataFrame:
    """Read one table of a results folder, even after a spreadsheet has saved it again.

    Args:
        folder: The results folder, or the `RunResult` that names it.
        name: The table's file name without `.csv`, such as `coding`, `fruc` or `fits`.
            It is found whether it lies in details/ or not.

    Returns:
        The table, with every column of this release. Empty cells are NaN, or "" in text.

    Raises:
        InputError: If there is no such table, or it is damaged or lacks a needed column.

    Example:
        >>> import mcfruc
        >>> result = mcfruc.run_experiment("clip.y4m", "out", only="fruc", factors=2, bpp="none")
        >>> mcfruc.read_table("out", "fruc")[["sequence", "method", "factor", "frames"]]
          sequence   method  factor  frames
        0     clip  halfpel       2      23
    """
    folder = Path(folder)
    name = values.choice(name, "table", COLUMNS)
    path = table_path(folder, name)
    if not path.is_file():
        command = "`mcfruc fit` on the folder" if name in FITTED_TABLES else "`mcfruc run`"
        raise InputError(
            f"{path}: no such file. Run {command}, which writes it if it has any rows."
        )
    is_earlier_format = needs_migration(folder)
    required = migration.required_columns(name) if is_earlier_format else REQUIRED[name]
    text = read_text(path)
    found = _find_header(path, text, COLUMNS[name])
    text = text[found.offset :]
    separator = found.separator
    _check_ending(path, text, separator)
    header = _read_headings(text, separator)
    cells = _read_cells(path, text, separator, header)
    cells.index += found.lines_above + 2  # Each row's line in the file, for messages.
    is_blank_row = np.all([_is_blank(cells[place]) for place in cells], axis=0)
    cells = cells[~is_blank_row]
    table = {}
    for column in _columns(name, header):
        if header.count(column) > 1:
            raise InputError(f"{path}: it has two columns named '{column}'. Remove one.")
        if column in header and column in TEXT_COLUMNS:
            table[column] = _map_cells(cells[header.index(column)], _unescape, object)
        elif column in header:
            table[column] = _parse_numbers(cells[header.index(column)], path, column, separator)
        elif column in required and column not in LABELS:
            raise InputError(f"{path}: the column '{column}' is missing. Restore it, or run again.")
        else:
            table[column] = np.full(len(cells), "" if column in TEXT_COLUMNS else np.nan)
    table["sequence"] = _restore_names(folder, path, table["sequence"])
    stored = pd.DataFrame(table)
    return with_labels(migration.upgrade_table(name, stored) if is_earlier_format else stored)


def _restore_names(folder: Path, path: Path, names: np.ndarray) -> np.ndarray:
    """Spell each sequence as the run did, such as 001, which a spreadsheet makes the number 1."""
    doubtful = {name for name in pd.unique(names) if _NUMERAL.fullmatch(name) or not name.isascii()}
    if not doubtful:
        return names
    known = list(read_manifest(folder)["sequences"])
    if not known and path.stem != "sequences" and has_table(folder, "sequences"):
        known = list(read_table(folder, "sequences")["sequence"])
    for name in sorted(doubtful.difference(known)):
        originals = [other for other in known if _meaning(other) == _meaning(name)]
        if len(originals) > 1:
            raise InputError(
                f"{path}: the sequence '{name}' may be {' or '.join(originals)}, which a "
                "spreadsheet does not tell apart. Import that column as text, or run again."
            )
        if originals:
            names = np.where(names == name, originals[0], names)
    return names


def _meaning(name: str) -> float | str:
    """Return what is left of a name when another program has saved it: a number, or its letters."""
    if _NUMERAL.fullmatch(name):
        return float(name.replace(",", "."))
    return unicodedata.normalize("NFC", name)


def _read_headings(text: str, separator: str) -> list[str]:
    """Split the first line of a text into headings, spelt as we spell them."""
    first_line = text.partition("\n")[0]
    cells = next(csv.reader([first_line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().lower().replace(" ", "_") for cell in cells]


def _read_cells(path: Path, text: str, separator: str, header: list[str]) -> pd.DataFrame:
    """Read the cells below the header, into numbered columns. One of plain numbers is parsed."""
    try:
        cells = pd.read_csv(
            io.BytesIO(text.encode()),
            delimiter=separator,
            skipinitialspace=True,
            header=0,
            names=range(len(header)),
            # A sequence that is called 007 must not become a number.
            dtype={place: object for place, column in enumerate(header) if column in TEXT_COLUMNS},
            na_values=[""],
            keep_default_na=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (pd.errors.ParserError, ValueError) as error:
        raise InputError(f"{path}: is not a valid CSV table: {str(error).strip()}") from error
    if not isinstance(cells.index, pd.RangeIndex):
        raise InputError(f"{path}: is not a valid CSV table: its rows are longer than its header.")
    return cells


def _check_ending(path: Path, text: str, separator: str) -> None:
    """Refuse a file that was cut off inside a row, which would give half a number."""
    first = text[: text.find("\n")]
    last = text[text.rfind("\n") + 1 :]
    if last.strip() and last.count(separator) < first.count(separator):
        raise InputError(f"{path}: its last row is cut short. Restore the file, or run again.")


def _find_header(path: Path, text: str, columns: tuple[str, ...]) -> _Header:
    offset = 0
    lines = text[:_MOST_CHARACTERS_TO_HEADER].split("\n")
    for number, line in enumerate(lines[:_MOST_LINES_TO_HEADER]):
        for separator in ",;\t|":
            known = set(_read_headings(line, separator)) & set(columns)
            if len(known) >= _FEWEST_KNOWN_HEADINGS:
                return _Header(offset, number, separator)
        offset += len(line) + 1
    raise InputError(f"{path}: it has no header row with the columns {', '.join(columns)}.")


def _map_cells(cells: pd.Series, convert: Callable[[str], object], dtype: type) -> np.ndarray:
    """Convert each distinct cell once, as text. An empty cell is the empty text."""
    codes, distinct = pd.factorize(cells)
    converted = [convert(str(cell)) for cell in distinct]
    converted.append(convert(""))  # An empty cell has the code −1, which picks the last entry.
    return np.asarray(np.array(converted, dtype)[codes])


def _is_blank(cells: pd.Series) -> np.ndarray:
    if cells.dtype.kind in "if":
        return np.asarray(cells.isna())
    return _map_cells(cells, lambda cell: not cell.strip(), bool)


def _unescape(cell: str) -> str:
    return re.sub(f"^'(?={_FORMULA})", "", cell.strip())


def _parse_numbers(cells: pd.Series, path: Path, column: str, separator: str) -> np.ndarray:
    if cells.dtype.kind in "if" and (column in _INFINITE or not np.isinf(cells).any()):
        numbers = cells.to_numpy(np.float64)
    else:
        numbers = _parse_local_numbers(cells, path, column, separator)
    is_whole = column in COUNT_COLUMNS and np.all(numbers == np.round(numbers))
    return np.asarray(numbers.astype(np.int64) if is_whole else numbers)


def _parse_local_numbers(cells: pd.Series, path: Path, column: str, separator: str) -> np.ndarray:
    """Parse decimal commas and grouped thousands, and refuse what could mean either."""
    distinct = list(map(str, cells.dropna().unique()))
    has_point = any("." in cell for cell in distinct)
    commas_group = separator == "," and all(_GROUPED.fullmatch(c) for c in distinct if "," in c)

    def parse(cell: str) -> float:
        text = cell.strip().replace("−", "-")
        if text.lower() in _NO_NUMBER:
            return np.nan
        if not (has_point and _GROUPED.fullmatch(text)):
            text = text.replace(",", ".")
        elif "." in text or commas_group:
            text = text.replace(",", "")
        # What is left, such as 20,227 among decimal points, could mean either, and is refused.
        try:
            number = float(text)
            if "_" not in text and (not np.isinf(number) or column in _INFINITE):
                return number
        except ValueError:
            pass
        line = cells.index[cells.astype(str) == cell][0]
        has_marks = re.fullmatch(r"-?[0-9.,]+", text)
        remedy = "Use one decimal mark throughout" if has_marks else "Correct or empty the cell"
        raise InputError(
            f"{path}: line {line} has '{cell}' under {column}, which is not a plain number. "
            f"{remedy}, or run again."
        )

    return _map_cells(cells, parse, float)
