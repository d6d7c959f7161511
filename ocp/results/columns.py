"""Reading back a table that `csv_text` wrote, with every number exact."""

import csv
from contextlib import suppress
from pathlib import Path

import numpy as np

from ocp.errors import InputError


def read_back(path: Path) -> dict[str, np.ndarray]:
    """Each column as whole numbers, as numbers or else as text."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return {name: _typed(cells) for name, *cells in zip(*csv.reader(file), strict=True)}
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}.") from None
    except (ValueError, csv.Error):
        raise InputError(f"{path}: it is not as ocp wrote it. Write the result again.") from None


def _typed(cells: list[str]) -> np.ndarray:
    for kind in (int, float):
        with suppress(ValueError, OverflowError):
            return np.array([kind(cell or "nan") for cell in cells], dtype=kind)
    return np.array(cells)
