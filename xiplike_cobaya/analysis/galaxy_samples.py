"""The samples of galaxies in a run, each with its own sources and lenses.

A likelihood names its galaxies with the option ``sample``. Each sample has its own n(z), from its data file, and its
own alignments, shifts, calibration and parameters of the lenses. The names of those parameters start with the sample's
name, both in ``params`` and in ``fiducial``: the sample ``ngc`` has ``ngc_A_IA``, ``ngc_dz_1`` and ``ngc_m_1``, and the
derived ``ngc_xi_chi2``.

Likelihoods with the same ``sample`` share its n(z) and parameters. So do all the likelihoods that name no sample, and
in the code their sample is None. The cosmology is computed once for all samples.

The samples' log-likelihoods are added, so **their footprints are taken as independent**. Surveys that overlap on the
sky are not independent.
"""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..cache import digest
from ..errors import InputError
from ..files import named
from ..formats.read import read_nz
from ..sky import fields
from ..sky.points import Point
from ..spectra.galaxies import Galaxies
from ..spectra.lightcone import REDSHIFTS
from ..spectra.matter import Recipe
from ..spectra.physics import Physics
from ..spectra.redshifts import RedshiftDistribution, same_galaxies
from ..spectra.tracers import MOST_BINS, TRACERS, Lens, Tracer
from ..spectra.universe import tracers_of

logger = logging.getLogger(__name__)

Bins = Sequence[RedshiftDistribution]
"""The n(z) of each redshift bin of one sample's sources, or of its lenses."""
STAND_IN = 1.0
"""The value of a parameter that has no default, such as a bias, in a bin that no point uses."""
DEPTH_QUANTILE = 0.95
"""A bin's depth is the redshift below which this share of its galaxies lies."""


def used_bins(points: Iterable[Point]) -> dict[int, list[int]]:
    """For each spin, the numbers of the bins that these `points` correlate."""
    points = list(points)
    return {spin: fields.used_bins(points, spin) for spin in TRACERS}


class GalaxySamples:
    """Collects the samples that a run's likelihoods need, and makes their tracers. Loop over it for their names.

    `options` holds, by spin, the theory's options `nz` and `lens_nz`. Each is a path, or a mapping of paths by sample.
    A sample without such a path takes the n(z) of its data file. `grid` is the option `nz_grid`, and `rsd` gives the
    lenses redshift-space distortions. `physics` holds the user's own functions.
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
        self._recipe = recipe
        self._rsd = rsd
        self._physics = physics
        self._used_bins: dict[tuple[str | None, int], set[int]] = {}

        # What has been made so far, by sample and spin, or by sample and spins.
        self._tracers: dict[tuple[str | None, int], list[Tracer]] = {}
        self._galaxies: dict[tuple[str | None, Collection[int]], Galaxies] = {}

    def add(self, sample: str | None, spin: int, stated: Bins | None, used: Iterable[int] | None = None) -> None:
        """Take note of a likelihood that needs a `sample`'s tracers of this `spin`.

        `stated` are the n(z) in the likelihood's data file, if there are any. `used` are the numbers of the bins that
        the likelihood needs, and by default it needs all.
        """
        if used is None:
            used = range(1, MOST_BINS + 1)
        self._used_bins.setdefault((sample, spin), set()).update(used)
        self._redshifts[spin].add(sample, stated)

        # The new likelihood may change anything that has been made.
        self._tracers.clear()
        self._galaxies.clear()

    def complete(self) -> None:
        """Call this once every likelihood is added. It refuses a sample without n(z), and an n(z) without a sample."""
        for redshifts in self._redshifts.values():
            redshifts.complete()
        if len(list(self)) > 1:
            names = ", ".join(sample or "the one without a name" for sample in self)
            logger.info("The samples (%s) share one cosmology. Their footprints are taken as independent.", names)

    def __iter__(self) -> Iterator[str | None]:
        samples: list[str | None] = []
        for redshifts in self._redshifts.values():
            samples.extend(redshifts.by_sample)
        return iter(dict.fromkeys(samples))  # each sample once

    @property
    def deepest(self) -> float:
        """The depth of the deepest bin among all the n(z) that are known so far, or 0 if none is known."""
        depths = []
        for redshifts in self._redshifts.values():
            for nz in redshifts.known:
                galaxies_below = nz.cumulative()(REDSHIFTS)
                is_deep_enough = galaxies_below >= DEPTH_QUANTILE * galaxies_below[-1]
                depths.append(float(REDSHIFTS[np.argmax(is_deep_enough)]))
        return max(depths, default=0.0)

    def spins(self, sample: str | None) -> tuple[int, ...]:
        """The spins of the kinds of tracer that likelihoods have asked of this `sample`."""
        return tuple(spin for spin, redshifts in self._redshifts.items() if sample in redshifts.by_sample)

    def galaxies(self, sample: str | None, spins: tuple[int, ...]) -> Galaxies:
        """The tracers of a `sample`, for a likelihood whose fields have these `spins`.

        Sources come before lenses. A likelihood of lenses alone also gets any sources that other likelihoods need, so
        that a field has the same number for every likelihood. A likelihood of shear alone gets no lenses, so that no
        spectra of lenses are projected for it.
        """
        if (sample, spins) not in self._galaxies:
            all_spins = list(TRACERS)
            last_needed = max(all_spins.index(spin) for spin in spins)
            tracers = []
            for spin in all_spins[: last_needed + 1]:
                if spin in spins or spin in self.spins(sample):
                    tracers += self._tracers_of(sample, spin)
            self._galaxies[sample, spins] = Galaxies(tracers, sample, self._physics)
        return self._galaxies[sample, spins]

    def _tracers_of(self, sample: str | None, spin: int) -> list[Tracer]:
        """A tracer for each of a `sample`'s bins of this `spin`."""
        if (sample, spin) not in self._tracers:
            nz = self._redshifts[spin].require(sample)
            tracers = tracers_of(TRACERS[spin], nz, self._recipe, sample, rsd=self._rsd)
            used = self._used_bins.get((sample, spin))
            for tracer in tracers:
                if used is not None and tracer.number not in used:
                    _give_defaults(tracer)
            self._tracers[sample, spin] = tracers
        return self._tracers[sample, spin]


def _give_defaults(tracer: Tracer) -> None:
    """Spare the user from setting any parameter of a `tracer` that no point uses."""
    required = {name: parameter for name, parameter in tracer.parameters.items() if parameter.default is None}
    tracer.parameters |= {name: replace(parameter, default=STAND_IN) for name, parameter in required.items()}


class _Redshifts:
    """Decides each sample's n(z) of one `kind` of tracer. `option` is the theory's `nz`, or its `lens_nz`.

    A sample takes the first of these that exists: its own entry in the option, the n(z) of its data file, and the
    option's plain path. That plain path is also the own entry of the sample without a name.
    """

    def __init__(self, kind: type[Tracer], option: Any, grid: str | None) -> None:
        self._option_name = kind.option
        self._noun = f"n(z) of {kind.plural}"
        self.by_sample: dict[str | None, Bins | None] = {}
        """The n(z) of each sample that a likelihood needs, or None while that n(z) is undecided."""

        self._from_option: dict[str | None, Bins] = {}
        self._entries_in_use: set[str | None] = set()
        paths = option if isinstance(option, Mapping) else {None: option}
        with named(self._option_name):
            for sample, path in paths.items():
                if path is not None:
                    self._from_option[sample] = read_nz(path, grid=grid, lenses=kind is Lens)

    @property
    def known(self) -> list[RedshiftDistribution]:
        """Every bin of the option, and of the data files whose n(z) are in use."""
        known: list[RedshiftDistribution] = []
        for bins in (*self._from_option.values(), *self.by_sample.values()):
            known.extend(bins or ())
        return known

    def add(self, sample: str | None, stated: Bins | None) -> None:
        """Take note of a likelihood of this `sample`. `stated` are the n(z) in its data file, if there are any."""
        if sample in self._from_option:
            self.by_sample[sample] = self._from_option[sample]
            self._entries_in_use.add(sample)
            if stated:
                _warn_of_override(self._option_name, self._from_option[sample], stated)
        elif stated:
            earlier = self.by_sample.get(sample)
            if earlier and digest(earlier) != digest(stated):
                raise InputError(
                    f"{self._option_name}: the likelihoods' data files hold different {self._noun}. Give each "
                    "likelihood a name of its own with the option sample, as in sample: des."
                )
            self.by_sample[sample] = stated
        else:
            self.by_sample.setdefault(sample, None)  # another likelihood may still bring the n(z)

    def complete(self) -> None:
        """Decide the n(z) of every sample, and warn if an entry of the option is left over."""
        self._require_known_samples()
        for sample in self.by_sample:
            self.require(sample)
        unused_entries = self._from_option.keys() - self._entries_in_use
        if unused_entries:
            reason = "every sample has an n(z) of its own" if self.by_sample else "no likelihood needs those galaxies"
            logger.warning("The option %s is not used, since %s.", self._option_name, reason)

    def require(self, sample: str | None) -> Bins:
        """The n(z) of a `sample`. If the sample has none so far, it takes the option's plain path or is refused."""
        decided = self.by_sample.get(sample)
        if decided is not None:
            return decided

        self._require_known_samples()
        name = self._option_name
        if None not in self._from_option:
            example = "the path of one" if sample is None else f"{name}: {{{sample}: its path}}"
            raise InputError(
                f"{name} is required, since the data file holds no {self._noun}. Give the theory {example}."
            )
        if sample is not None:
            logger.warning(
                "The sample %s has no %s of its own, so it takes the theory's option %s.", sample, self._noun, name
            )
        self.by_sample[sample] = self._from_option[None]
        self._entries_in_use.add(None)
        return self._from_option[None]

    def _require_known_samples(self) -> None:
        """Refuse an entry of the option whose sample no likelihood has."""
        unknown = self._from_option.keys() - self.by_sample.keys() - {None}
        if unknown:
            first = min(str(sample) for sample in unknown)
            raise InputError(
                f"{self._option_name}: no likelihood has the sample {first}. Give the path alone, or set that sample."
            )


def _warn_of_override(option: str, nz: Bins, stated: Bins) -> None:
    """Warn if the `nz` of the theory's `option` are not the n(z) that a data file has `stated`."""
    if len(nz) == len(stated) and all(map(same_galaxies, nz, stated)):
        return
    logger.warning(
        "The option %s overrides the data file's different n(z): the bins' mean redshifts are %s instead of %s. "
        "Leave %s out to use the file's.",
        option,
        _mean_redshifts(nz),
        _mean_redshifts(stated),
        option,
    )


def _mean_redshifts(bins: Bins) -> str:
    return ", ".join(f"{nz.mean:.3f}" for nz in bins)
