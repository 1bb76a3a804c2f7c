"""What f_NL asks of a likelihood: the integral constraint, and a set-up that covers far more than the fiducial spectra.

Across a prior on f_NL, the lenses' power at ℓ = 2 can change by a factor of a hundred, and not monotonically.
"""

from collections.abc import Collection, Mapping

from ..arrays import Array
from ..errors import InputError
from ..sky.survey import Survey
from ..spectra.parameters import Limits
from ..spectra.tracers import NEEDS_NON_LIMBER, Lens
from ..spectra.universe import Universe

F_NL = "f_NL"


def names_in(sample: str | None, names: Collection[str]) -> list[str]:
    """Those of `names` that are f_NL, or a p of this `sample`."""
    declared = Lens.possible(sample)
    return [name for name in names if name in declared and declared[name].name in (F_NL, "p")]


def require_suited(survey: Survey, universe: Universe, bounds: Mapping[str, Limits]) -> None:
    """For a run that keeps its parameters within these `bounds`, and has this fiducial `universe`."""
    values = *bounds.get(F_NL, ()), universe.parameters.get(F_NL, 0)
    if not (any(values) and Lens.spin in (survey.spins or ())):
        return
    if not universe.recipe.non_limber:
        raise InputError(NEEDS_NON_LIMBER)
    if not survey.integral_constraint:
        raise InputError(
            "with f_NL, the variance of the lenses' mean density is infinite, so that mean can only come from the "
            "data. Set integral_constraint to true, or fix f_NL at 0."
        )


def extreme_spectra(universe: Universe, bounds: Mapping[str, Limits], lmax: int) -> list[Array]:
    """``cl[ell, i, j]`` at each end of f_NL's `bounds`, with each p as far from its bias as its own bounds allow."""
    fiducial, furthest = universe.parameters, {}
    for lens in universe.galaxies.tracers:
        names = {declared.name: name for name, declared in lens.parameters.items()}
        if names.get("p") in bounds:
            bias, (low, high) = fiducial[names["b"]], bounds[names["p"]]
            furthest[names["p"]] = low if bias - low > high - bias else high
    ends = sorted(set(bounds.get(F_NL, ())) - {fiducial.get(F_NL, 0)})
    return [universe.seen_by(universe.galaxies, fiducial | furthest | {F_NL: end}).reference(lmax) for end in ends]
