"""The published table as CSV and as an Excel cross-tab. The same table gives the same bytes."""

from __future__ import annotations

import datetime
import io
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cellsupp_dagster.errors import SpecError
from cellsupp_dagster.formats.limits import EXCEL_ROWS, MAX_COLUMNS
from cellsupp_dagster.problem import Floats, Mask

COVER = "Contents and legend"  # the sheet by which the readers know a workbook with a sheet for each table
SHEET_NAME = 31  # characters

_EXCEL_TEXT = 32_767  # characters in a cell
_SHADE = "D0D0D0"
_MOST_SHADED = 2_000_000  # fields of a cross-tab. Nobody reads a larger one by eye, and each shaded field is written.
_EPOCH = datetime.datetime(1980, 1, 1)
# A spreadsheet runs these as formulas. Plain numbers and a lone sign are harmless.
_FORMULA = r"^'*[=+\-@\t\r]"
_HARMLESS = r"^[-+](\d+(\.\d+)?)?$"


def write_csv(frame: pd.DataFrame, *, bom: bool = False, decimals: Mapping[str, int] | None = None) -> bytes:
    """UTF-8 with a header, and an empty field for NaN. Text that would run as a formula gets a leading apostrophe.

    `bom` adds the byte-order mark by which Excel knows UTF-8. `decimals` fixes how many a column is printed with.
    """
    header = ",".join(_quoted(pa.array([str(name) for name in frame.columns], pa.large_string())).to_pylist())
    fields = [_fields(column, (decimals or {}).get(str(name))).fill_null("") for name, column in frame.items()]
    lines = pc.binary_join_element_wise(*fields, pa.scalar(",", pa.large_string()))
    return "\n".join([header, *lines.to_pylist(), ""]).encode("utf-8-sig" if bom else "utf-8")


def without_noise(values: Floats) -> Floats:
    """Fractions at 15 significant digits, which is all that a float is sure to hold, and all that Excel keeps."""
    cleaned = np.array(values, dtype=np.float64)
    fractions = np.isfinite(cleaned) & (cleaned != np.round(cleaned))
    cleaned[fractions] = [float(f"{value:.15g}") for value in cleaned[fractions].tolist()]
    return cleaned


def _fields(series: pd.Series, decimals: int | None) -> pa.Array:
    if decimals is not None:
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return pa.array([f"{value:z.{decimals}f}" for value in values.tolist()], pa.large_string(), np.isnan(values))
    if pd.api.types.is_float_dtype(series):
        values = without_noise(series.to_numpy(dtype=np.float64, na_value=np.nan))
        whole = (values == np.round(values)) & (np.abs(values) < 1e18)
        integers = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.large_string())
        text = pc.if_else(whole, integers, pa.array(values, from_pandas=True).cast(pa.large_string()))
        return pc.replace_substring_regex(text, r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\10")  # 1.234 could be read as 1234
    if pd.api.types.is_numeric_dtype(series):
        return pa.array(series).cast(pa.large_string())
    codes, words = pd.factorize(series)
    return _quoted(pa.array([str(word) for word in words], pa.large_string())).take(pa.array(codes, mask=codes < 0))


def _quoted(text: pa.Array) -> pa.Array:
    risky = pc.and_not(pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _HARMLESS))
    text = pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)
    enclosed = pc.replace_substring_regex(pc.replace_substring(text, '"', '""'), r"(?s)\A(.+)\z", r'"\1"')
    return pc.if_else(pc.match_substring_regex(text, r'[",;\t\r\n]'), enclosed, text)


def add_crosstab(
    book: Any,
    frame: pd.DataFrame,
    dimensions: Sequence[str],
    value: str,
    mark: str,
    *,
    title: str,
    tabulated: Callable[[pd.DataFrame], Mask] | None = None,
) -> None:
    """A sheet with the last dimension that fits across the columns, `mark` for NaN, and empty cells blank.

    Rows keep the frame's order. Columns are in the order of the dimension's categories, or else of first appearance.
    `tabulated` says which rows of codes are in some table. The other crossings are shaded.
    """
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    fitting = [name for name in dimensions if frame[name].nunique() + len(dimensions) - 1 <= MAX_COLUMNS]
    across = fitting[-1] if fitting and len(dimensions) > 1 else None
    down = [name for name in dimensions if name != across]
    row = frame.groupby(down, sort=False, observed=True).ngroup().to_numpy()
    if across is None:
        column, headings = np.zeros(len(frame), dtype=np.int64), [value]
    else:
        column, headings = pd.factorize(frame[across], sort=isinstance(frame[across].dtype, pd.CategoricalDtype))
    if row.max(initial=0) + 2 > EXCEL_ROWS:
        raise SpecError(f"outputs.excel: the cross-tab is past Excel's limit of {EXCEL_ROWS:,} rows. Use outputs.csv.")
    for name in dimensions:
        require_excel_text([name, *frame[name].unique()], f"a code of {name}")

    sheet = book.create_sheet(title[:SHEET_NAME])
    sheet.freeze_panes = f"{chr(ord('A') + min(len(down), 25))}2"

    def text(content: str, **style: Any) -> Any:
        cell = WriteOnlyCell(sheet, content)
        cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", content[:1] in "=+-@"
        for key, setting in style.items():
            setattr(cell, key, setting)
        return cell

    first = np.unique(row, return_index=True)[1]
    absent = np.zeros((len(first), 0), bool)
    if tabulated and across and len(first) * len(headings) <= _MOST_SHADED:
        crossings = frame[down].iloc[first].merge(pd.DataFrame({across: headings}), how="cross")
        absent = ~tabulated(crossings).reshape(len(first), -1)
    shaded = WriteOnlyCell(sheet)
    if absent.any():
        shaded.fill = PatternFill("solid", fgColor=_SHADE)

    bold, right = Font(bold=True), Alignment(horizontal="right")
    sheet.append([*(text(name, font=bold) for name in down), *(text(c, font=bold, alignment=right) for c in headings)])
    order = np.argsort(row, kind="stable")
    labels, values = frame[down].to_numpy(), without_noise(frame[value].to_numpy(dtype=np.float64, na_value=np.nan))
    for cells in np.split(order, np.flatnonzero(np.diff(row[order])) + 1) if len(order) else ():
        line: list[Any] = [shaded if never else None for never in absent[row[cells[0]]].tolist()]
        line += [None] * (column[cells].max() + 1 - len(line))
        for at, number in zip(column[cells].tolist(), values[cells].tolist(), strict=True):
            line[at] = text(mark, alignment=right) if np.isnan(number) else number
        sheet.append([*map(text, labels[cells[0]]), *line])


def require_excel_text(texts: Iterable[str], what: str) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if any(ILLEGAL_CHARACTERS_RE.search(text) or len(text) > _EXCEL_TEXT for text in texts):
        raise SpecError(f"outputs.excel: {what} has a control character or is too long for Excel.")


def new_book() -> Any:
    """A workbook that takes its rows one at a time. openpyxl is slow to import, so that waits until now."""
    from openpyxl import Workbook

    return Workbook(write_only=True)


def book_bytes(book: Any) -> bytes:
    """The file, with neither a clock time nor an author."""
    from openpyxl.writer.excel import ExcelWriter

    book.properties.created = book.properties.modified = _EPOCH
    book.properties.creator = None
    stamped, result = io.BytesIO(), io.BytesIO()
    ExcelWriter(book, zipfile.ZipFile(stamped, "w")).save()
    with zipfile.ZipFile(stamped) as source, zipfile.ZipFile(result, "w") as target:
        for member in source.namelist():
            target.writestr(zipfile.ZipInfo(member), source.read(member), zipfile.ZIP_DEFLATED)
    return result.getvalue()
