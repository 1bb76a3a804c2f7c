"""The samples of galaxies in a run, each with its own sources and lenses. The one without a name is None."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..cache import digest
from ..errors import InputError
from ..files import named
from ..formats.read import read_nz
from ..sky.points import SPINS, Point
from ..spectra.galaxies import Galaxies
from ..spectra.lightcone import REDSHIFTS
from ..spectra.matter import Recipe
from ..spectra.physics import Physics
from ..spectra.redshifts import RedshiftDistribution, same_galaxies
from ..spectra.tracers import MOST_BINS, TRACERS, Lens, Tracer
from ..spectra.universe import tracers_of

logger = logging.getLogger(__name__)

Bins = Sequence[RedshiftDistribution]
STAND_IN = 1.0
"""For a parameter without a default, such as a bias, in a bin that no point uses."""


def used_bins(points: Iterable[Point]) -> dict[int, list[int]]:
    """For each spin, the numbers of the bins that these `points` correlate."""
    fields = {field for point in points for field in zip(SPINS[point.kind], point.bins, strict=True)}
    return {spin: sorted(number for own, number in fields if own == spin) for spin in TRACERS}


class GalaxySamples:
    """Their n(z) come from the theory's `options` of each spin, which may be mappings by sample; else from the data.

    `grid` is the option `nz_grid`, and `rsd` gives the lenses redshift-space distortions. `physics` is the user's.
    """

    def __init__(
        self,
        options: Mapping[int, Any],
        grid: str | None,
        recipe: Recipe,
        *,
        rsd: bool = False,
        physics: Physics | None = None,
    ) -> None:
        self._redshifts = {spin: _Redshifts(kind, options.get(spin), grid) for spin, kind in TRACERS.items()}
        self._recipe, self._rsd, self._physics = recipe, rsd, physics
        self._used: dict[tuple[str | None, int], set[int]] = {}
        self._tracers: dict[tuple[str | None, int], list[Tracer]] = {}
        self._galaxies: dict[tuple[str | None, Collection[int]], Galaxies] = {}

    def add(self, sample: str | None, spin: int, stated: Bins | None, used: Iterable[int] | None = None) -> None:
        """Take note of a likelihood that needs a `sample`'s tracers of this `spin`. Its file's n(z) are `stated`.

        It has a use for the bins with the numbers `used`, and by default for all.
        """
        self._used.setdefault((sample, spin), set()).update(range(1, MOST_BINS + 1) if used is None else used)
        self._redshifts[spin].add(sample, stated)
        self._tracers.clear()
        self._galaxies.clear()

    def complete(self) -> None:
        """Once every likelihood is added: refuse a sample without n(z), and an n(z) without a sample."""
        for redshifts in self._redshifts.values():
            redshifts.complete()
        if len(list(self)) > 1:
            names = ", ".join(sample or "the one without a name" for sample in self)
            logger.info("The samples (%s) share one cosmology. Their footprints are taken as independent.", names)

    def __iter__(self) -> Iterator[str | None]:
        return iter({sample: None for redshifts in self._redshifts.values() for sample in redshifts.found})

    @property
    def deepest(self) -> float:
        """The redshift below which lie 95% of each bin's galaxies, among all n(z) that are known so far."""
        counts = [nz.cumulative()(REDSHIFTS) for redshifts in self._redshifts.values() for nz in redshifts.known]
        return max((float(REDSHIFTS[np.argmax(below >= 0.95 * below[-1])]) for below in counts), default=0.0)

    def spins(self, sample: str | None) -> tuple[int, ...]:
        """Of the kinds of tracer that likelihoods have asked of this sample."""
        return tuple(spin for spin, redshifts in self._redshifts.items() if sample in redshifts.found)

    def galaxies(self, sample: str | None, spins: tuple[int, ...]) -> Galaxies:
        """The sample's tracers of these `spins`, after those of earlier kinds that other likelihoods need.

        So a field has the same number for every likelihood, and shear is not projected with lenses that it lacks.
        """
        if (sample, spins) not in self._galaxies:
            kinds = list(TRACERS)[: 1 + max(map(list(TRACERS).index, spins))]
            needed = [spin for spin in kinds if spin in spins or spin in self.spins(sample)]
            tracers = [tracer for spin in needed for tracer in self._of(sample, spin)]
            self._galaxies[sample, spins] = Galaxies(tracers, sample, self._physics)
        return self._galaxies[sample, spins]

    def _of(self, sample: str | None, spin: int) -> list[Tracer]:
        if (sample, spin) not in self._tracers:
            nz = self._redshifts[spin][sample]
            self._tracers[sample, spin] = tracers_of(TRACERS[spin], nz, self._recipe, sample, rsd=self._rsd)
            for tracer in self._tracers[sample, spin]:
                if tracer.number not in self._used.get((sample, spin), [tracer.number]):
                    required = {name: one for name, one in tracer.parameters.items() if one.default is None}
                    tracer.parameters |= {name: replace(one, default=STAND_IN) for name, one in required.items()}
        return self._tracers[sample, spin]


class _Redshifts:
    """Each sample's n(z) of one `kind` of tracer."""

    def __init__(self, kind: type[Tracer], option: Any, grid: str | None) -> None:
        self._name, self._noun = kind.option, f"n(z) of {kind.plural}"
        files = option if isinstance(option, Mapping) else {None: option}
        with named(self._name):
            self._options = {
                s: read_nz(path, grid=grid, lenses=kind is Lens) for s, path in files.items() if path is not None
            }
        self.found: dict[str | None, Bins | None] = {}
        self._taken: set[str | None] = set()

    @property
    def known(self) -> list[RedshiftDistribution]:
        """The bins of the options and of the data files in use."""
        return [nz for bins in (*self._options.values(), *self.found.values()) for nz in bins or ()]

    def add(self, sample: str | None, stated: Bins | None) -> None:
        if sample in self._options:
            self.found[sample] = self._options[sample]
            self._taken.add(sample)
            if stated:
                _warn_of_override(self._name, self._options[sample], stated)
        elif stated:
            if digest(self.found.get(sample) or stated) != digest(stated):
                raise InputError(
                    f"{self._name}: the likelihoods' data files hold different {self._noun}. Give each likelihood a "
                    "name of its own with the option sample, as in sample: des."
                )
            self.found[sample] = stated
        else:
            self.found.setdefault(sample, None)  # another likelihood may still bring it

    def complete(self) -> None:
        self._require_known_keys()
        for sample in self.found:
            self[sample]
        if self._options.keys() - self._taken:
            reason = "every sample has an n(z) of its own" if self.found else "no likelihood needs those galaxies"
            logger.warning("The option %s is not used, since %s.", self._name, reason)

    def __getitem__(self, sample: str | None) -> Bins:
        if (nz := self.found.get(sample)) is None:
            self._require_known_keys()
            name, noun = self._name, self._noun
            if None not in self._options:
                example = "the path of one" if sample is None else f"{name}: {{{sample}: its path}}"
                raise InputError(f"{name} is required, since the data file holds no {noun}. Give the theory {example}.")
            if sample is not None:
                logger.warning(
                    "The sample %s has no %s of its own, so it takes the theory's option %s.", sample, noun, name
                )
            nz = self.found[sample] = self._options[None]
            self._taken.add(None)
        return nz

    def _require_known_keys(self) -> None:
        if unknown := sorted(map(str, self._options.keys() - self.found.keys() - {None})):
            raise InputError(
                f"{self._name}: no likelihood has the sample {unknown[0]}. Give the path alone, or set that sample."
            )


def _warn_of_override(option: str, nz: Bins, stated: Bins) -> None:
    if len(nz) != len(stated) or not all(map(same_galaxies, nz, stated)):
        means = [", ".join(f"{n.mean:.3f}" for n in bins) for bins in (nz, stated)]
        logger.warning(
            "The option %s overrides the data file's different n(z): the bins' mean redshifts are %s instead of %s. "
            "Leave %s out to use the file's.",
            *(option, *means, option),
        )
