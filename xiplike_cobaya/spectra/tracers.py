"""Tracers: the redshift bins of galaxies, each with the parameters that it declares.

A tracer's field is a sum of *terms*, each a kernel along the line of sight times a weight. A source has one, its
shear. A lens has its density, and by option its magnification, its redshift-space distortion and its response to the
primordial `potential`. `galaxies` projects any list of tracers, so a new
nuisance parameter is one line in `declared` and its use in `terms` or `weights`.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..batches import Values, column
from ..errors import InputError
from .lightcone import Z_MAX, Background
from .parameters import COSMOLOGY, Limits
from .potential import COLLAPSE_THRESHOLD
from .profiles import Profiles, is_one
from .redshifts import RedshiftDistribution
from .tatt import PIVOT
from .terms import Term, TermKind

MOST_BINS = 100
"""Cobaya asks which parameters a component takes before any n(z) is known, so it is told those of so many bins."""
UNRESOLVED = 0.01
"""The share of a bin's clustering that may go amiss without a warning."""
ONE = np.ones(1)
STRETCHES = 0.01, 100
NEEDS_NON_LIMBER = (
    "f_NL acts on the largest scales, where Limber's approximation fails. Set non_limber to true, or fix f_NL at 0."
)


@dataclass(frozen=True)
class Parameter:
    """A parameter of the galaxies. One that is `per_bin` has the bin's number after its `name`, and else bins share it.

    Without a `default` it must be given. One that `weighs` a term needs no new projection. `trials` are two changes
    after which an emulator is also judged, if a run varies it. If a run varies one that `follows_run`, the
    fiducial takes the middle of its `ref` or prior, as it does for one without a default. One that
    `is_universal` has the same name in every sample.
    """

    name: str
    meaning: str
    default: float | None = 0.0
    per_bin: bool = True
    weighs: bool = False
    limits: Limits = (-1e6, 1e6)
    trials: tuple[float, float] | None = None
    needs_tatt: bool = False
    follows_run: bool = False
    is_universal: bool = False

    def called(self, number: int, sample: str | None) -> str:
        """Its name in a run, for the bin of this `number`."""
        if self.is_universal:
            return self.name
        return prefixed(sample, f"{self.name}_{number}" if self.per_bin else self.name)


class Factors(NamedTuple):
    """What a user's functions give for one bin: ``factor[..., cell]`` on each of its terms, or None for 1."""

    lensing: Array | None = None
    alignment: Array | None = None
    bias: Array | None = None


class Tracer(ABC):
    """The bin of this `number`, from 1, among those of its kind in a `sample`. It has the redshifts `nz`.

    `plural` and `noun` name the galaxies and one bin in messages, and `option` is that of their n(z). That is followed
    in so many `parts` of a cell. The field of a kind with a `calibration` is too large by 1 plus that parameter.
    """

    spin: ClassVar[int]
    plural: ClassVar[str]
    noun: ClassVar[str]
    option: ClassVar[str]
    declared: ClassVar[tuple[Parameter, ...]]
    parts: ClassVar[int] = 1
    calibration: ClassVar[Parameter | None] = None

    def __init__(self, nz: RedshiftDistribution, number: int, sample: str | None = None) -> None:
        self.nz, self.number = nz, number
        self.parameters = {parameter.called(number, sample): parameter for parameter in self.declared}
        below = nz.cumulative()
        if below(Z_MAX) < 0.999 * below(np.inf):
            raise InputError(f"n(z) of {self.noun} {number} has galaxies beyond z = {Z_MAX:g}. Check its columns.")
        self._profiles = Profiles(nz, self.parts)

    @classmethod
    @cache
    def possible(cls, sample: str | None = None) -> dict[str, Parameter]:
        """The parameters that this kind could have in a `sample`, by their names in a run."""
        return {one.called(number, sample): one for one in cls.declared for number in range(1, MOST_BINS + 1)}

    def own(self, values: Values) -> dict[str, Any]:
        """Its parameters among a run's `values`, by their declared names."""
        return {parameter.name: values.get(name, parameter.default) for name, parameter in self.parameters.items()}

    @abstractmethod
    def weights(self, own: Values) -> dict[TermKind, Array]:
        """``weight[..., 1]`` of each of its terms that is not zero."""

    @abstractmethod
    def terms(self, own: Values, background: Background, kinds: Collection[TermKind], factors: Factors) -> list[Term]:
        """The terms of these `kinds`, in the order of `weights`."""


class Source(Tracer):
    """Galaxies whose shapes are sheared by lensing, and aligned with the tidal field.

    The alignments have their amplitudes at the redshift `pivot`.
    """

    spin, plural, noun, option = 2, "sources", "bin", "nz"
    declared = (
        Parameter("A_IA", "amplitude of alignments", per_bin=False, trials=(-1, 1)),
        Parameter("eta_IA", "power of 1 + z in that amplitude", per_bin=False, limits=(-100, 100)),
        Parameter("A2_IA", "amplitude of torquing", per_bin=False, trials=(1.5, -1.5), needs_tatt=True),
        Parameter("eta2_IA", "power of 1 + z in that amplitude", per_bin=False, limits=(-100, 100), needs_tatt=True),
        Parameter("bias_ta", "weighting of alignments by density", per_bin=False, trials=(1, 1), needs_tatt=True),
        Parameter("dz", "redshift shift"),
        Parameter("stretch", "widening of n(z)", default=1.0, limits=STRETCHES),
        Parameter("f_IA", "factor on the alignments", default=1.0, follows_run=True),
    )
    calibration = Parameter("m", "shear calibration")

    def __init__(
        self, nz: RedshiftDistribution, number: int, sample: str | None = None, *, pivot: float = PIVOT
    ) -> None:
        super().__init__(nz, number, sample)
        self._pivot = pivot

    def own(self, values: Values) -> dict[str, Any]:
        return {**super().own(values), "pivot": self._pivot}

    def weights(self, own: Values) -> dict[TermKind, Array]:
        return {TermKind.SHEAR: ONE}

    def terms(self, own: Values, background: Background, kinds: Collection[TermKind], factors: Factors) -> list[Term]:
        profile = self._profiles(own["dz"], background.grid, own["stretch"])
        lensing = times(factors.lensing, background.lensing(profile.shares))
        if is_one(own["f_IA"]):
            return [Term(TermKind.SHEAR, lensing, profile, factors.alignment)]
        return [Term(TermKind.SHEAR, lensing, profile, times(factors.alignment, background.column(own["f_IA"])))]


class Lens(Tracer):
    """Galaxies whose density contrast is b δ + mag κ + 2 δ_c (b − p) f_NL Φ, with distortions if `distorted`."""

    spin, plural, noun, option = 0, "lenses", "lens bin", "lens_nz"
    parts = 8  # clustering goes as the square of n(z), so sharp edges count
    declared = (
        Parameter("b", "linear bias", default=None, weighs=True),
        Parameter("dz_lens", "redshift shift"),
        Parameter("stretch_lens", "widening of n(z)", default=1.0, limits=STRETCHES),
        Parameter("mag", "response 5s − 2 to magnification", weighs=True),
        Parameter("f_NL", "local non-Gaussianity", per_bin=False, weighs=True, trials=(50, -50), is_universal=True),
        Parameter("p", "bias at which f_NL has no effect", default=1.0, weighs=True),
    )

    def __init__(
        self,
        nz: RedshiftDistribution,
        number: int,
        sample: str | None = None,
        *,
        non_limber: bool = False,
        distorted: bool = False,
    ) -> None:
        super().__init__(nz, number, sample)
        self._distorted, self._non_limber = distorted, non_limber
        self._warn_if_unresolved(self.parts, "its clustering is lost")
        if non_limber:
            self._warn_if_unresolved(1, "its clustering stays in Limber's approximation")

    def weights(self, own: Values) -> dict[TermKind, Array]:
        weights = {TermKind.DENSITY: column(own["b"]) * ONE}
        if (magnification := column(own["mag"])).any():
            weights[TermKind.CONVERGENCE] = magnification * ONE
        if self._distorted:
            weights[TermKind.DISTORTION] = ONE
        if (f_nl := column(own["f_NL"])).any():
            if not self._non_limber:
                raise InputError(NEEDS_NON_LIMBER)
            response = 2 * COLLAPSE_THRESHOLD * f_nl * ONE
            weights[TermKind.POTENTIAL] = -column(own["p"]) * response
            weights[TermKind.BIASED_POTENTIAL] = column(own["b"]) * response
        return weights

    def terms(self, own: Values, background: Background, kinds: Collection[TermKind], factors: Factors) -> list[Term]:
        profile = self._profiles(own["dz_lens"], background.grid, own["stretch_lens"])
        density = profile.shares / background.depth
        terms = [Term(TermKind.DENSITY, times(factors.bias, density), profile, factors.bias)]
        if TermKind.CONVERGENCE in kinds:
            terms.append(Term(TermKind.CONVERGENCE, times(factors.lensing, background.lensing(profile.shares))))
        if TermKind.DISTORTION in kinds:
            terms.append(Term(TermKind.DISTORTION, density))
        if TermKind.POTENTIAL in kinds:
            terms += [Term(TermKind.POTENTIAL, density), Term(TermKind.BIASED_POTENTIAL, terms[0].kernel)]
        return terms

    def _warn_if_unresolved(self, parts: int, effect: str) -> None:
        """If n(z) has structure that is finer than the cells' `parts`."""
        coarse, fine = (Profiles(self.nz, count).clustering() for count in (parts, 8 * self.parts))
        if (lost := 1 - coarse / fine) > UNRESOLVED:
            warnings.warn(
                f"n(z) of lens bin {self.number} has structure finer than the integration's steps, so about "
                f"{lost:.0%} of {effect}. Smooth n(z), or use a wider bin.",
                stacklevel=1,
            )


TRACERS: dict[int, type[Tracer]] = {kind.spin: kind for kind in (Source, Lens)}
"""By spin, in the order of the fields."""


def times(factor: Array | None, values: Array) -> Array:
    """Their product, where None stands for 1."""
    return values if factor is None else factor * values


def prefixed(sample: str | None, name: str) -> str:
    """The name that a parameter has in a run, if it belongs to this sample of galaxies."""
    return name if sample is None else f"{sample}_{name}"


def possible(sample: str | None = None, spins: Collection[int] = tuple(TRACERS)) -> dict[str, Parameter]:
    """The parameters that tracers of these `spins` could have in a `sample`, by their names in a run."""
    return {name: one for spin in TRACERS if spin in spins for name, one in TRACERS[spin].possible(sample).items()}


@cache
def calibrations(sample: str | None = None) -> dict[str, tuple[type[Tracer], int]]:
    """The kind and the number of the bin that each calibration would scale, by its name in a run."""
    bins = [(kind, number) for kind in TRACERS.values() for number in range(1, MOST_BINS + 1)]
    return {kind.calibration.called(number, sample): (kind, number) for kind, number in bins if kind.calibration}


def require_known(names: Iterable[Any], sample: str | None = None) -> None:
    """Refuse a parameter that is neither cosmological nor any tracer's."""
    known = possible(sample)
    if unknown := [name for name in names if name not in COSMOLOGY and name not in known]:
        first = [", ".join(one.called(1, sample) for one in kind.declared) for kind in TRACERS.values()]
        each = "; ".join(f"{kind.plural} have {own}, ..." for kind, own in zip(TRACERS.values(), first, strict=True))
        raise InputError(f"parameter {unknown[0]!r} is unknown: the cosmology has {', '.join(COSMOLOGY)}; {each}")
