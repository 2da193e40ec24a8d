"""Tables of results as CSV that a spreadsheet can open safely."""

from pathlib import Path

import pandas as pd

from exo_runtime.contracts.storage import write_file


def _as_text(cell: object) -> object:
    """Names come from users' folders. A spreadsheet would run one that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def write_sheet(path: Path, table: pd.DataFrame) -> None:
    write_file(path, table.map(_as_text).to_csv(index=False, float_format="%.6g"))
