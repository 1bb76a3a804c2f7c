"""Writing a measurement as a CSV table, with a row for each point. ``table.py`` describes the columns and the notes."""

import csv
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .measurement import Measurement
from .settings import edges_by_family
from .statistics import LENS_SPIN

logger = logging.getLogger(__name__)

FORMAT = 1
"""The version of the table's layout."""


def write(path: Path, data: Measurement, comment: str) -> None:
    if data.windows is not None:
        logger.warning("A table holds no windows, so the mean will take those of the mask. To keep them, write SACC.")
    columns = _columns(data)
    with path.open("w", newline="", encoding="utf-8") as stream:
        for line in comment.splitlines():
            stream.write(f"# note: {line}\n")
        for name, value in _notes(data).items():
            if value is not None:
                stream.write(f"# {name}: {value}\n")
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns.keys())
        writer.writerows(zip(*columns.values(), strict=True))


def _notes(data: Measurement) -> dict[str, Any]:
    """Return the settings for the lines above the header. A setting that is None is not written."""
    notes = {"format": FORMAT, "estimator": data.estimator, "lmax": data.lmax, "pixel_window": data.pixel_window}
    if data.ell_range is not None:
        notes["ell_range"] = _spaced(data.ell_range)
    if any(LENS_SPIN in point.filter.spins for point in data.points):
        if data.integral_constraint is not None:
            notes["integral_constraint"] = "true" if data.integral_constraint else "false"
        notes["source_bins"] = data.n_sources
        notes["lens_bins"] = data.n_lenses
    for family, edges in edges_by_family(data).items():
        notes[f"{family}_edges"] = _spaced(edges)
    return notes


def _spaced(numbers: Sequence[int]) -> str:
    return " ".join(str(number) for number in numbers)


def _columns(data: Measurement) -> dict[str, Any]:
    """Return the cells of each column, by its name. A column that no point needs is left out."""
    points = data.points
    columns: dict[str, Any] = {
        "point": range(1, len(data) + 1),
        "bin_i": [point.bins[0] for point in points],
        "bin_j": [point.bins[1] for point in points],
        "kind": [point.kind for point in points],
    }
    if any(point.mode for point in points):
        columns["mode"] = [point.mode for point in points]
    columns |= _end_columns("theta_min_deg", "theta_max_deg", [point.theta_deg for point in points])
    columns |= _end_columns("ell_min", "ell_max", [point.ell for point in points])
    columns["xi"] = data.values.tolist()
    if data.nominal_deg is not None:
        columns["theta_deg"] = data.nominal_deg.tolist()
    if data.cov is not None:
        for number, cells in enumerate(np.transpose(data.cov).tolist(), start=1):
            columns[f"cov_{number}"] = cells
    return columns


def _end_columns(low_name: str, high_name: str, ranges: Sequence[tuple[float, float] | None]) -> dict[str, list]:
    """Return two columns for the ends of the points' `ranges`, if any. A point without a range has empty cells."""
    if not any(ranges):
        return {}
    return {
        low_name: [ends[0] if ends else "" for ends in ranges],
        high_name: [ends[1] if ends else "" for ends in ranges],
    }
