"""Writing a measurement as a CSV table, with a row for each point."""

import csv
import logging
from pathlib import Path
from typing import Any

import numpy as np

from .measurement import Measurement, edges_by_family

logger = logging.getLogger(__name__)

FORMAT = 1


def write(path: Path, data: Measurement, comment: str) -> None:
    if data.windows is not None:
        logger.warning("A table holds no windows, so the mean will take those of the mask. To keep them, write SACC.")
    columns = _columns(data)
    with path.open("w", newline="", encoding="utf-8") as stream:
        stream.writelines(f"# note: {line}\n" for line in comment.splitlines())
        stream.writelines(f"# {name}: {value}\n" for name, value in _settings(data).items() if value is not None)
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _settings(data: Measurement) -> dict[str, Any]:
    settings = {
        "format": FORMAT,
        "estimator": data.estimator,
        "lmax": data.lmax,
        "pixel_window": data.pixel_window,
        "ell_range": data.ell_range and "{} {}".format(*data.ell_range),
    }
    if any(0 in point.filter.spins for point in data.points):
        constraint = None if data.integral_constraint is None else str(bool(data.integral_constraint)).lower()
        settings |= {"integral_constraint": constraint, "source_bins": data.n_sources, "lens_bins": data.n_lenses}
    return settings | {f"{family}_edges": " ".join(map(str, own)) for family, own in edges_by_family(data).items()}


def _columns(data: Measurement) -> dict[str, Any]:
    """A column that no point needs is left out. In the others, a point that needs none has an empty cell."""
    points = data.points
    columns: dict[str, Any] = {"point": range(1, len(data) + 1)}
    columns["bin_i"], columns["bin_j"] = zip(*(point.bins for point in points), strict=True)
    columns["kind"] = [point.kind for point in points]
    if any(point.mode for point in points):
        columns["mode"] = [point.mode for point in points]
    for names, ends in {
        ("theta_min_deg", "theta_max_deg"): [point.theta_deg for point in points],
        ("ell_min", "ell_max"): [point.ell for point in points],
    }.items():
        if any(ends):
            columns[names[0]], columns[names[1]] = zip(*(own or ("", "") for own in ends), strict=True)
    columns["xi"] = data.values.tolist()
    if data.nominal_deg is not None:
        columns["theta_deg"] = data.nominal_deg.tolist()
    if data.cov is not None:
        columns |= {f"cov_{k + 1}": column for k, column in enumerate(np.transpose(data.cov).tolist())}
    return columns
