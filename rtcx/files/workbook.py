"""Read the sheets of an Excel workbook as tab-separated text."""

import csv
import io
import warnings
import zipfile
from typing import Any

from rtcx.errors import InputError

_MAX_ROWS, _MAX_COLUMNS, _MAX_SHEETS = 100_000, 100, 20
_REMEDY = "Save the sheet as CSV, and give that."


def sheets_as_text(raw: bytes, max_unpacked_bytes: int) -> list[str]:
    """Return the visible sheets of an `.xlsx` file as tab-separated text, with formulas as their results."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > max_unpacked_bytes:
                raise InputError(f"It unpacks to more than {max_unpacked_bytes} bytes. {_REMEDY}")
            workbook = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            visible = [sheet for sheet in workbook.worksheets if sheet.sheet_state == "visible"]
            return [_as_text(sheet) for sheet in visible[:_MAX_SHEETS]]
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook can raise any exception, from the archive, the XML parser or openpyxl.
        raise InputError(f"It cannot be read as a workbook ({error!s:.100}). {_REMEDY}") from None


def _as_text(sheet: Any) -> str:
    # Some writers state a wrong size.
    sheet.reset_dimensions()
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(max_col=_MAX_COLUMNS, values_only=True), 1):
        if number > _MAX_ROWS:
            raise InputError(f"Its sheet {sheet.title!r} has over {_MAX_ROWS} rows. {_REMEDY}")
        cells = [f"{cell:.15g}" if isinstance(cell, float) else "" if cell is None else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        writer.writerow(cells)
    return text.getvalue()
