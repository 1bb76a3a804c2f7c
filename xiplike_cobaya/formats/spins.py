"""Which fields a measurement has: a shear (spin 2) for each bin of sources, and a density (spin 0) for each of lenses.

A file numbers its sources and its lenses apart, so its pairs of bins show the fields. Points that were made in Python
number all the fields together, and the fields' spins must then be given, or be inferred from the points' kinds.
"""

from collections.abc import Iterable, Sequence

from ..errors import MAX_POINTS, InputError, require_at_most
from ..sky.fields import checked_spins, sources_then_lenses
from ..sky.points import SPINS, Point
from .statistics import LENS_SPIN, SOURCE_SPIN, is_clustering, is_lens_with_source, other_spin


def file_spins(pairs: Iterable[tuple[float, float, str]], n_sources: int = 0, n_lenses: int = 0) -> tuple[int, ...]:
    """Return the spins of a file's fields, from the (bin, bin, kind) of its points.

    If the points use any source, there are at least `n_sources` sources, and likewise for the lenses.
    """
    # A number that is no valid bin is passed over here, and refused when its point is made.
    used: dict[int, set[int]] = {SOURCE_SPIN: set(), LENS_SPIN: set()}
    for *bins, kind in pairs:
        for spin, number in zip(SPINS[kind], bins, strict=True):
            if 1 <= number < float("inf"):
                used[spin].add(int(number))

    n_sources = max(n_sources, *used[SOURCE_SPIN]) if used[SOURCE_SPIN] else 0
    n_lenses = max(n_lenses, *used[LENS_SPIN]) if used[LENS_SPIN] else 0
    if n_lenses:
        remedy = "In files, bins count 1, 2, 3, ..."
        require_at_most(n_sources + n_lenses, MAX_POINTS, "The number of redshift bins", remedy)
    return sources_then_lenses(n_sources, n_lenses)


def spins_of_points(points: Sequence[Point], given: Sequence[int] | None, n_nz: int) -> tuple[int, ...]:
    """Return the `given` spins, or else the spins that the points' kinds show.

    If no spins are given, shear alone has at least a field for each of its `n_nz` redshift distributions.
    """
    n_fields = max(point.j for point in points) + 1
    spins = None if given is None else checked_spins(given)

    uses_lenses = any(LENS_SPIN in SPINS[point.kind] for point in points)
    names_lenses = spins is not None and LENS_SPIN in spins
    if not uses_lenses and not names_lenses:
        n_stated = len(spins) if spins else n_nz
        return (SOURCE_SPIN,) * max(n_fields, n_stated)

    if spins is None:
        if all(is_clustering(point.kind) for point in points):
            return (LENS_SPIN,) * n_fields
        return _inferred_spins(points, n_fields)
    if len(spins) < n_fields:
        raise InputError(
            f"spins has {len(spins)} entries, but the points use {n_fields} fields. Give one for each field."
        )
    return spins


def _inferred_spins(points: Sequence[Point], n_fields: int) -> tuple[int, ...]:
    """Infer each field's spin from points of both lenses and sources."""
    known: dict[int, int] = {}

    def settle(field: int, spin: int) -> None:
        if known.setdefault(field, spin) != spin:
            raise InputError(
                f"the points take field {field} both as a density and as a shear. Number all the fields together: "
                "a sample that is both lens and source is two fields."
            )

    # A ξ± or a w fixes the spin of both its fields. A γ_t only links two fields of opposite spins.
    links = set()
    for point in points:
        if is_lens_with_source(point.kind):
            links |= {(point.i, point.j), (point.j, point.i)}
        else:
            spin = SPINS[point.kind][0]
            settle(point.i, spin)
            settle(point.j, spin)

    # Follow the links from the known fields, until no link leads on.
    while True:
        from_known = {(start, end) for start, end in links if start in known}
        if not from_known:
            break
        for start, end in sorted(from_known):
            settle(end, other_spin(known[start]))
        links -= from_known

    unknown = [field for field in range(n_fields) if field not in known]
    if unknown:
        raise InputError(
            f"the points do not show whether field {unknown[0]} is a density or a shear. Give spins, with 0 for each "
            "density field and 2 for each shear field."
        )
    return tuple(known[field] for field in range(n_fields))
