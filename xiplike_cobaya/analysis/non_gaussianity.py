"""What f_NL asks of a likelihood: the integral constraint, and a set-up that covers far more than the fiducial spectra.

f_NL measures primordial non-Gaussianity. It changes a lens bin's bias b on large scales, in proportion to f_NL (b − p),
where p is a further parameter of that bin. Across a prior on f_NL, the lenses' power at ℓ = 2 can change by a factor of
a hundred, and not monotonically.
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
    """Pick out the parameters' `names` that are f_NL, or the p of a lens bin of this `sample`."""
    declared = Lens.possible(sample)
    return [name for name in names if name in declared and declared[name].name in (F_NL, "p")]


def require_suited(survey: Survey, universe: Universe, bounds: Mapping[str, Limits]) -> None:
    """Refuse a survey of lenses, or a theory, that cannot have f_NL, if the run does have it.

    The run has f_NL if the value in the fiducial `universe`, or either of the `bounds` of its prior, is not 0.
    """
    values = [*bounds.get(F_NL, ()), universe.parameters.get(F_NL, 0)]
    has_f_nl = any(value != 0 for value in values)
    has_lenses = Lens.spin in (survey.spins or ())
    if not (has_f_nl and has_lenses):
        return
    if not universe.recipe.non_limber:
        raise InputError(NEEDS_NON_LIMBER)
    if not survey.integral_constraint:
        raise InputError(
            "with f_NL, the variance of the lenses' mean density is infinite, so that mean can only come from the "
            "data. Set integral_constraint to true, or fix f_NL at 0."
        )


def extreme_spectra(universe: Universe, bounds: Mapping[str, Limits], lmax: int) -> list[Array]:
    """The spectra ``cl[ell, i, j]`` at each end of f_NL's `bounds`, where f_NL has its largest effect."""
    fiducial = universe.parameters

    # Put each p that has bounds as far from its bin's bias as those bounds allow.
    furthest_p = {}
    for tracer in universe.galaxies.tracers:
        name_in_run = {parameter.name: name for name, parameter in tracer.parameters.items()}
        if name_in_run.get("p") in bounds:
            bias = fiducial[name_in_run["b"]]
            low, high = bounds[name_in_run["p"]]
            furthest_p[name_in_run["p"]] = low if bias - low > high - bias else high

    # An end at the fiducial f_NL is left out.
    ends = set(bounds.get(F_NL, ())) - {fiducial.get(F_NL, 0)}
    spectra = []
    for f_nl in sorted(ends):
        parameters = fiducial | furthest_p | {F_NL: f_nl}
        spectra.append(universe.seen_by(universe.galaxies, parameters).reference(lmax))
    return spectra
