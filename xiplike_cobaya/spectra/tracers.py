"""Tracers: the redshift bins of galaxies, each with the parameters that it declares.

A tracer's field is a sum of *terms*, each a kernel along the line of sight times a weight. A source has one term, its
shear. A lens has its density, and by option its magnification, its redshift-space distortion and its response to the
primordial potential. The module `galaxies` projects any list of tracers. So a new nuisance parameter needs only a line
in its tracer's `declared`, and its use in that tracer's `terms` or `weights`.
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
"""Cobaya asks which parameters a component takes before any n(z) is known, so it gets the names for this many bins."""
WITHIN_LIGHT_CONE = 0.999
"""At least this share of a bin's galaxies must lie before the end of the light cone."""
UNRESOLVED = 0.01
"""The share of a bin's clustering that the parts of the cells may miss without a warning."""
FINER = 8
"""The missed share is found by comparing with this many times more parts than usual."""
STRETCHES = 0.01, 100
"""The limits of a parameter that stretches n(z)."""
ONE = np.ones(1)
"""A weight of 1, in the shape ``[..., 1]`` that all weights have."""
NEEDS_NON_LIMBER = (
    "f_NL acts on the largest scales, where Limber's approximation fails. Set non_limber to true, or fix f_NL at 0."
)


@dataclass(frozen=True)
class Parameter:
    """A parameter of the galaxies, as a kind of tracer declares it."""

    name: str
    meaning: str
    """What the parameter is, in the words of an error's message."""
    default: float | None = 0.0
    """If this is None, a run must give the parameter."""
    per_bin: bool = True
    """Whether each bin has such a parameter, with the bin's number after the name. Otherwise all bins share one."""
    weighs: bool = False
    """Whether the parameter enters only the weights of terms, so that a step in it needs no new projection."""
    limits: Limits = (-1e6, 1e6)
    """A point beyond these limits is rejected."""
    trials: tuple[float, float] | None = None
    """If a run varies the parameter, an emulator is also judged after each of these two changes to it."""
    needs_tatt: bool = False
    """Whether the parameter has an effect only with ``alignments: tatt``."""
    follows_run: bool = False
    """Whether the fiducial takes the middle of the parameter's `ref` or prior, if a run varies it. The fiducial always
    does so for a parameter without a default."""
    is_universal: bool = False
    """Whether all samples of galaxies share the parameter, so that it takes no prefix."""

    def called(self, number: int, sample: str | None) -> str:
        """The parameter's name in a run, for the bin of this `number` in a `sample`."""
        if self.is_universal:
            return self.name
        name = f"{self.name}_{number}" if self.per_bin else self.name
        return prefixed(sample, name)


class Factors(NamedTuple):
    """What a user's functions give for one bin. Each is an array ``factor[..., cell]``, or None for 1."""

    lensing: Array | None = None
    alignment: Array | None = None
    bias: Array | None = None


class Tracer(ABC):
    """One redshift bin of a `sample` of galaxies, with the redshift distribution `nz`.

    Its `number` counts the bins of its kind from 1. Its attribute `parameters` holds the declared parameters by their
    names in a run.
    """

    spin: ClassVar[int]
    plural: ClassVar[str]
    """What messages call the galaxies of this kind."""
    noun: ClassVar[str]
    """What messages call one of their bins."""
    option: ClassVar[str]
    """The name of the option that gives their n(z)."""
    declared: ClassVar[tuple[Parameter, ...]]
    """The parameters on which the spectra of this kind depend."""
    parts: ClassVar[int] = 1
    """Each of the finest cells is divided into this many parts, and the galaxies are counted in each part."""
    calibration: ClassVar[Parameter | None] = None
    """If the kind has this parameter, its observed field is the true field times 1 plus the parameter."""

    def __init__(self, nz: RedshiftDistribution, number: int, sample: str | None = None) -> None:
        self.nz = nz
        self.number = number
        self.parameters = {parameter.called(number, sample): parameter for parameter in self.declared}
        galaxies_below = nz.cumulative()
        if galaxies_below(Z_MAX) < WITHIN_LIGHT_CONE * galaxies_below(np.inf):
            raise InputError(f"n(z) of {self.noun} {number} has galaxies beyond z = {Z_MAX:g}. Check its columns.")
        self._profiles = Profiles(nz, self.parts)

    @classmethod
    @cache
    def possible(cls, sample: str | None = None) -> dict[str, Parameter]:
        """The parameters that this kind could have in a `sample`, by their names in a run."""
        parameters = {}
        for parameter in cls.declared:
            for number in range(1, MOST_BINS + 1):
                parameters[parameter.called(number, sample)] = parameter
        return parameters

    def bin_values(self, values: Values) -> dict[str, Any]:
        """This bin's parameters among a run's `values`, by their declared names: ``dz`` for ``dz_2``, and so on."""
        return {parameter.name: values.get(name, parameter.default) for name, parameter in self.parameters.items()}

    @abstractmethod
    def weights(self, bin_values: Values) -> dict[TermKind, Array]:
        """The ``weight[..., 1]`` of each of this tracer's terms. A term that the parameters switch off is left out."""

    @abstractmethod
    def terms(
        self, bin_values: Values, background: Background, kinds: Collection[TermKind], factors: Factors
    ) -> list[Term]:
        """The tracer's main term and its further terms of these `kinds`, in the order of `weights`."""


class Source(Tracer):
    """Galaxies whose shapes are sheared by lensing, and aligned with the tidal field.

    The alignments have their amplitudes at the redshift `pivot`.
    """

    spin = 2
    plural = "sources"
    noun = "bin"
    option = "nz"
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

    def bin_values(self, values: Values) -> dict[str, Any]:
        return {**super().bin_values(values), "pivot": self._pivot}

    def weights(self, bin_values: Values) -> dict[TermKind, Array]:
        return {TermKind.SHEAR: ONE}

    def terms(
        self, bin_values: Values, background: Background, kinds: Collection[TermKind], factors: Factors
    ) -> list[Term]:
        profile = self._profiles(bin_values["dz"], background.grid, bin_values["stretch"])
        lensing = times(factors.lensing, background.lensing(profile.shares))
        alignment_strength = factors.alignment
        if not is_one(bin_values["f_IA"]):
            alignment_strength = times(alignment_strength, background.column(bin_values["f_IA"]))
        return [Term(TermKind.SHEAR, lensing, profile, alignment_strength)]


class Lens(Tracer):
    """Galaxies whose density contrast is b δ + mag κ + 2 δ_c (b − p) f_NL Φ.

    Here δ is the contrast of all matter, κ is the bin's convergence, and Φ is the primordial potential. If the lenses
    are `distorted`, they also have linear redshift-space distortions. `non_limber` says whether their spectra go beyond
    Limber's approximation.
    """

    spin = 0
    plural = "lenses"
    noun = "lens bin"
    option = "lens_nz"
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
        self._distorted = distorted
        self._non_limber = non_limber

        # Limber's sum follows n(z) in each part of a cell, and the exact integrals follow it in whole cells.
        self._warn_if_unresolved(self.parts, "its clustering is lost")
        if non_limber:
            self._warn_if_unresolved(1, "its clustering stays in Limber's approximation")

    def weights(self, bin_values: Values) -> dict[TermKind, Array]:
        bias = column(bin_values["b"])
        weights = {TermKind.DENSITY: bias * ONE}

        magnification = column(bin_values["mag"])
        if magnification.any():
            weights[TermKind.CONVERGENCE] = magnification * ONE
        if self._distorted:
            weights[TermKind.DISTORTION] = ONE

        # The two parts of b − p are terms of their own, since a user's factor on the bias acts on b alone.
        f_nl = column(bin_values["f_NL"])
        if f_nl.any():
            if not self._non_limber:
                raise InputError(NEEDS_NON_LIMBER)
            response = 2 * COLLAPSE_THRESHOLD * f_nl * ONE
            weights[TermKind.POTENTIAL] = -column(bin_values["p"]) * response
            weights[TermKind.BIASED_POTENTIAL] = bias * response
        return weights

    def terms(
        self, bin_values: Values, background: Background, kinds: Collection[TermKind], factors: Factors
    ) -> list[Term]:
        profile = self._profiles(bin_values["dz_lens"], background.grid, bin_values["stretch_lens"])
        density = profile.shares / background.depth
        biased_density = times(factors.bias, density)

        terms = [Term(TermKind.DENSITY, biased_density, profile, factors.bias)]
        if TermKind.CONVERGENCE in kinds:
            lensing = times(factors.lensing, background.lensing(profile.shares))
            terms.append(Term(TermKind.CONVERGENCE, lensing))
        if TermKind.DISTORTION in kinds:
            terms.append(Term(TermKind.DISTORTION, density))
        if TermKind.POTENTIAL in kinds:
            terms.append(Term(TermKind.POTENTIAL, density))
            terms.append(Term(TermKind.BIASED_POTENTIAL, biased_density))
        return terms

    def _warn_if_unresolved(self, parts: int, effect: str) -> None:
        """Warn of this `effect` if n(z) has structure that is too fine for so many `parts` of each cell."""
        resolved = Profiles(self.nz, parts).clustering()
        whole = Profiles(self.nz, FINER * self.parts).clustering()
        lost = 1 - resolved / whole
        if lost > UNRESOLVED:
            warnings.warn(
                f"n(z) of lens bin {self.number} has structure finer than the integration's steps, so about "
                f"{lost:.0%} of {effect}. Smooth n(z), or use a wider bin.",
                stacklevel=1,
            )


TRACERS: dict[int, type[Tracer]] = {kind.spin: kind for kind in (Source, Lens)}
"""The kinds of tracer by their spins, in the order of the fields."""


def times(factor: Array | None, values: Array) -> Array:
    """The product of a `factor` and some `values`, where a factor of None stands for 1."""
    return values if factor is None else factor * values


def prefixed(sample: str | None, name: str) -> str:
    """The name that a parameter has in a run, if it belongs to this sample of galaxies."""
    return name if sample is None else f"{sample}_{name}"


def possible(sample: str | None = None, spins: Collection[int] = tuple(TRACERS)) -> dict[str, Parameter]:
    """The parameters that tracers of these `spins` could have in a `sample`, by their names in a run."""
    parameters: dict[str, Parameter] = {}
    for spin, kind in TRACERS.items():
        if spin in spins:
            parameters |= kind.possible(sample)
    return parameters


@cache
def calibrations(sample: str | None = None) -> dict[str, tuple[type[Tracer], int]]:
    """The kind and the number of the bin that each calibration would scale, by the calibration's name in a run."""
    bins = {}
    for kind in TRACERS.values():
        if kind.calibration is not None:
            for number in range(1, MOST_BINS + 1):
                bins[kind.calibration.called(number, sample)] = kind, number
    return bins


def require_known(names: Iterable[Any], sample: str | None = None) -> None:
    """Refuse a parameter that belongs neither to the cosmology nor to any tracer."""
    known = possible(sample)
    unknown = [name for name in names if name not in COSMOLOGY and name not in known]
    if not unknown:
        return

    # The message lists the parameters of each kind's first bin.
    examples = []
    for kind in TRACERS.values():
        of_first_bin = ", ".join(parameter.called(1, sample) for parameter in kind.declared)
        examples.append(f"{kind.plural} have {of_first_bin}, ...")
    raise InputError(
        f"parameter {unknown[0]!r} is unknown: the cosmology has {', '.join(COSMOLOGY)}; {'; '.join(examples)}"
    )
