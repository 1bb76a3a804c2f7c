"""How a measurement was made, as our own 2pt and SACC files record it.

Neither format has keywords for the estimator and its *settings*, such as the band limit. So we store them as JSON under
the one keyword ``XIPLIKE``, together with the version of our layout.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .measurement import Measurement
from .statistics import FAMILIES

SETTINGS_KEY = "XIPLIKE"
_SETTINGS = ("estimator", "lmax", "ell_range", "pixel_window", "integral_constraint")
"""The attributes of a `Measurement` that are stored."""


def settings_text(data: Measurement, version: int) -> str:
    """Return the JSON that records how the `data` were measured, in a file of this `version`."""
    settings: dict[str, Any] = {"format": version}
    for name in _SETTINGS:
        value = getattr(data, name)
        if value is not None:
            settings[name] = np.asarray(value).tolist()  # JSON takes no NumPy types
    edges = edges_by_family(data)
    if edges:
        settings["ell_edges"] = edges
    return json.dumps(settings)


def edges_by_family(data: Measurement) -> dict[str, tuple[int, ...]]:
    """Return the edges of all the bands that were decoupled together, for each family of NaMaster's band powers.

    A file must keep all these edges, even if it holds only some of the bands.
    """
    edges: dict[str, tuple[int, ...]] = {}
    for point in data.points:
        if not point.ell_edges:
            continue
        first_edges = edges.setdefault(FAMILIES[point.kind], point.ell_edges)
        if point.ell_edges != first_edges:
            raise InputError(f"a file holds one set of ell_edges for {point.kind}. Write each set to its own file.")
    return edges


def parse_settings(text: str | None, newest: int) -> tuple[int, dict[str, Any]]:
    """Return the version and the settings in a `settings_text`. A version above the `newest` is refused.

    A file of another code has no such text, and counts as version 0.
    """
    if text is None:
        return 0, {}
    try:
        settings = dict(json.loads(text))
        version = settings.pop("format")
        is_newer = version > newest
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"its keyword {SETTINGS_KEY} is damaged ({error!r}). Write the file again.") from None
    unknown_names = settings.keys() - {*_SETTINGS, "ell_edges"}
    if is_newer or unknown_names:
        raise InputError("it was written by a newer xiplike_cobaya. Upgrade the package.")
    return version, settings


def stored_edges(text: str | None, newest: int) -> dict[str, Sequence[int]]:
    """Return the `edges_by_family` that a file's `settings_text` holds, if any."""
    _, settings = parse_settings(text, newest)
    return settings.get("ell_edges", {})


def with_settings(data: Measurement, text: str | None, newest: int) -> Measurement:
    """Return the `data` with the settings that a file's `settings_text` states, if the file has such a text."""
    _, settings = parse_settings(text, newest)
    settings.pop("ell_edges", None)  # the points hold them already
    if not data.n_lenses:
        settings.pop("integral_constraint", None)
    if "ell_range" in settings:
        settings["ell_range"] = tuple(settings["ell_range"])
    return replace(data, **settings) if settings else data
