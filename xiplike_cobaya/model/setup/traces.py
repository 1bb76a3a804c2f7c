"""The covariance of the points, as the traces tr(K_aᵀ Σ K_b Σ′) for each two bands.

Each trace is a mean over random probes (Hutchinson 1989), and a and b both run over the channels and their transposes.
Most of a probe's scatter can be removed in either of two ways, and each band takes the way that leaves less:

- The leading modes have the same traces in B and Cov(u), which are known. So a probe need only estimate what the modes
  leave. That is best on the largest scales.
- A probe's `luck` is known. That is best on scales much smaller than the footprint.

Pure noise needs no probes. The integral constraint adds D = −(ω vᵀ + v ωᵀ) to its covariance, with the vectors of
`sky.weighting.Centring`. Centring the left field and then the right one, a trace grows by tr(K_a D K_b Σ) each time,
with Σ of the other field as it then is.
"""

from itertools import product

import numpy as np

from ...arrays import Array
from ...sky.fields import members, originals, with_transposes
from ...sky.transforms import multipoles
from ...sky.weighting import Centring
from ...threads import parallel_map
from .field import View, signs
from .luck import Luck
from .problem import PRECISION
from .scales import Scales
from .skewness import band_coefficients
from .subspace import Eigenmodes

PILOT, SHORT_PILOT, MOST_PROBES = 6, 4, 64
"""Of each band. The first few probes are the *pilot*, which shows how many more are needed."""
COSTLY = 200_000
"""A probe is costly if its transforms have more harmonics than this in all. Only then are probes saved where they can
be: by a short pilot, by their luck, by a count for each channel, and by the lower precision of a matched model."""
LESS_MODES = 0
"""Which of the two *ways* of a probe's estimate leaves out the modes' part."""
NOISE_SHARES = 0.2, 1.0
"""The precision must hold for the reference signal with each of these shares of its noise."""


def total_traces(scales: Scales, modes: Eigenmodes) -> Array:
    """``traces[a, b, band, band]``, as `Wick` takes them. The `modes` only lessen the probes' scatter."""
    n = len(scales.kernels)
    closed_form = scales.small.traces(scales.problem.basis)
    closed_form[:, :, -1, -1] = 0
    closed_form[:, :n, -1, -1] = scales.noise_traces + _centring_traces(scales)
    bands = np.flatnonzero(scales.basis.hats.any(axis=1))
    if not len(bands):
        return closed_form
    prober, of_modes = Prober(scales, modes), mode_traces(scales, modes)
    sums = np.zeros((2, closed_form.shape[1], *closed_form.shape[1:]))

    def run(tasks: list[tuple[int, int]]) -> Array:
        """Add these probes to the sums, and give their diagonals as ``[probe, way, a, other band]``."""
        diagonals = []
        for (band, _), estimates in zip(tasks, parallel_map(prober, tasks, label="Covariance"), strict=True):
            sums[:, :, :, band] += estimates
            diagonals.append(estimates.diagonal(0, 1, 2).mT.copy())
        return np.array(diagonals)

    def combined(ways: Array, counts: Array) -> Array:
        """The traces, if each band has had so many probes and takes its estimates in the given way."""
        shares = np.zeros((2, *sums.shape[-2:]))
        shares[ways, bands] = 0.5  # two signal bands have an estimate from either one's probes
        shares[:, :, -1] *= 2
        per_probe = shares.copy()
        per_probe[:, bands] /= counts[:, None]
        probed = np.einsum("wabxy,wxy->abxy", sums, per_probe)
        swapped = probed[np.ix_(prober.transposes[:n], prober.transposes)].mT
        return closed_form + probed[:n] + swapped + of_modes * (shares[LESS_MODES] + shares[LESS_MODES].T)

    # The pilot shows how much each band's probes scatter, in either way.
    fewest = SHORT_PILOT if prober.is_costly else PILOT
    pilot = run(list(product(bands.tolist(), range(fewest)))).reshape(len(bands), fewest, *sums.shape[:2], -1)
    ways = np.full(len(bands), LESS_MODES)
    rough = combined(ways, np.full(len(bands), fewest))
    scatter = _scatter(scales, prober, bands, pilot, np.einsum("aaxy->axy", rough[:, :n]))

    # Cheap probes are counted as if one channel had the worst scatter of every band.
    if prober.is_costly:
        ways = np.sum(scatter**2, axis=2).argmin(axis=1)
        counts = _probe_counts(scatter[np.arange(len(bands)), ways], scales.problem.precision, fewest)
    else:
        counts = _probe_counts(scatter[:, LESS_MODES].max(axis=1, keepdims=True), PRECISION, fewest)
    run([(band, k) for band, count in zip(bands.tolist(), counts, strict=True) for k in range(fewest, count)])
    return combined(ways, counts)


def mode_traces(scales: Scales, modes: Eigenmodes) -> Array:
    """The part of the `total_traces` that the `modes` give."""
    channels = scales.problem.channels
    forms, sides = _with_transposes(scales, modes.forms), scales.basis.sides(with_transposes(channels)).T.tolist()
    bands = np.flatnonzero(modes.cov.any(axis=(0, 1, 3, 4)))
    cov, traces = modes.cov[:, :, bands], np.zeros((len(channels), len(forms), *2 * [modes.cov.shape[2]]))
    pairings = members(map(tuple, sides[: len(channels)])).items(), members(map(tuple, sides)).items()
    for ((g, h), rows), ((k, m), columns) in product(*pairings):
        first, second = cov[k, g] @ forms[rows, None], forms[columns, None] @ cov[m, h]
        block = np.tensordot(first, second, ((2, 3), (2, 3))).swapaxes(1, 2)
        traces[np.ix_(np.array(rows), np.array(columns), bands, bands)] = block
    return traces


def _with_transposes(scales: Scales, forms: Array) -> Array:
    """The `forms` of the channels, and then of their transposes."""
    between = originals(scales.problem.channels)[len(forms) :]
    return np.concatenate([forms, forms[between].swapaxes(1, 2)])


class Prober:
    """Unbiased estimates of the large scales' traces, one band at a time."""

    def __init__(self, scales: Scales, modes: Eigenmodes) -> None:
        self._scales, self._modes, self._seed = scales, modes, scales.problem.settings.seed
        both = with_transposes(scales.problem.channels)
        self.left, self.right = scales.basis.sides(both)
        self.transposes = [both.index(channel.transposed()) for channel in both]
        self._forms = _with_transposes(scales, modes.forms)
        self._ending_in = members(self.right.tolist())

        self._kernels: list[tuple[int, Array, int]] = []  # independent ones, each with its left and right group
        columns = []
        for pairing, (mix, base) in scales.independent_kernels.items():
            rows = (pairing.channels, np.take(self.transposes, pairing.channels))
            for g, h, own in zip(pairing.sides, pairing.sides[::-1], rows, strict=False):
                self._kernels += [(g, kernel, h) for kernel in base]
                columns.append(np.zeros((len(both), len(base))))
                columns[-1][own] = mix
        self._mix = np.hstack(columns)
        self.is_costly = len(self._kernels) * (scales.basis.lmax + 1) ** 2 > COSTLY
        self._luck = Luck(scales) if self.is_costly else None

    def __call__(self, task: tuple[int, int]) -> Array:
        """Estimate number ``task[1]`` of ``traces[a, b, task[0], :]``: less the modes' part, and less its luck."""
        scales, basis, views = self._scales, self._scales.basis, self._scales.views
        ell, band = multipoles(basis.lmax), task[0]

        # Draw a field with the band's spectrum, as each group sees it.
        white = np.sqrt(basis.hats[band])[ell] * signs(np.random.default_rng([self._seed, 1, *task]), len(ell))
        amplitudes = basis.amplitudes[:, ell]
        y = [view.analyse(view.signal_maps(a), scales.lmax) for view, a in zip(views, amplitudes * white, strict=True)]

        # Find how K y responds to the other field's signal and noise. The traces are the products of those responses.
        signal, noise = np.empty((len(self._kernels), len(ell))), []
        for q, (g, kernel, h) in enumerate(self._kernels):
            maps = views[h].synthesise(scales.spread(kernel) * y[g])
            signal[q] = amplitudes[h] * views[h].signal_source(maps, basis.lmax)
            noise.append(views[h].noise_source(maps))
        grams = _band_grams(signal, np.vstack([basis.hats, np.zeros(basis.lmax + 1)]))
        for own in members(h for *_, h in self._kernels).values():
            sources = np.array([noise[q] for q in own])
            grams[-1][np.ix_(own, own)] = sources @ sources.T
        total = self._mix @ grams @ self._mix.T
        luck = 0 if self._luck is None else self._luck(band, white)
        return np.moveaxis(np.array([total - self._of_modes(y), total - luck]), 1, -1)

    def _of_modes(self, y: list[Array]) -> Array:
        """``[other band, a, b]``: the modes' part in the traces of a probe."""
        u = np.array([self._modes.amplitudes(g, own) for g, own in enumerate(y)])
        projected = np.einsum("ar,ars->as", u[self.left], self._forms)
        part = np.empty((self._modes.cov.shape[2], len(projected), len(projected)))
        for (g, rows), (h, columns) in product(self._ending_in.items(), repeat=2):
            part[:, np.c_[rows], columns] = projected[rows] @ self._modes.cov[g, h] @ projected[columns].T
        return part


def _band_grams(sources: Array, hats: Array) -> Array:
    """``grams[band, m, n]`` = Σ_ℓm hats[band, ℓ] sources[m] sources[n]."""
    ell = multipoles(hats.shape[1] - 1)
    grams = np.empty((len(hats), len(sources), len(sources)))
    for band, row in enumerate(hats):
        support = np.flatnonzero(row)
        span = slice(support[0] ** 2, (support[-1] + 1) ** 2) if len(support) else slice(0)
        part = sources[:, span] * np.sqrt(row[ell[span]])
        grams[band] = part @ part.T
    return grams


def _scatter(scales: Scales, prober: Prober, bands: Array, pilot: Array, total: Array) -> Array:
    """``[band, way, case]``: the error that one probe gives to a channel's variance, as a share of it.

    It is that of the ``pilot[band, probe, way, a, other band]``, whose channels have the traces ``total[a]``. A *case*
    is one channel with one of the NOISE_SHARES.
    """
    references = enumerate(scales.problem.references)
    own = np.array([band_coefficients(scales.basis, [g], representative).ravel() for g, representative in references])
    n, cases = len(total), []
    for share in NOISE_SHARES:
        c, doubled = (np.column_stack([own[:, :-1], factor * own[:, -1]]) for factor in (share, 2 * share))
        variance = np.einsum("axy,ax,ay->a", total, c[prober.left[:n]], c[prober.right[:n]])
        variance = variance[originals(scales.problem.channels)]
        terms = np.einsum("xnway,ax,ay->xnwa", pilot, c[prober.left][:, bands], doubled[prober.right])
        cases.append(terms.std(axis=1, ddof=1) / np.where(variance > 0, variance, np.inf))
    return np.concatenate(cases, axis=-1)


def _probe_counts(scatter: Array, precision: float, fewest: int) -> Array:
    """For each band of ``scatter[band, case]``. A case reaches the `precision` soonest with counts ∝ its scatter."""
    needed = np.ceil(scatter * scatter.sum(axis=0) / precision**2)
    return np.clip(needed.max(axis=1), fewest, MOST_PROBES).astype(int)


def _centring_traces(scales: Scales) -> Array:
    """What is to be added to `Scales.noise_traces`. The masks' harmonics lie on large scales."""
    traces = np.zeros_like(scales.noise_traces)
    for pairing in scales.problem.pairings:
        left, right = scales.views[pairing.sides[0]], scales.views[pairing.sides[-1]]
        own, kernels = np.ix_(pairing.channels, pairing.channels), scales.kernels[pairing.channels, 0]
        if left.group.centred:
            traces[own] += _centring_change(
                left, kernels, View(right.weights, right.noise_weights, right.group._replace(centred=False))
            )
        if right.group.centred:
            traces[own] += _centring_change(right, kernels, left)
    return traces


def _centring_change(centred: View, kernels: Array, other: View) -> Array:
    centring = Centring(centred.weights, centred.noise_weights, kernels.shape[1] - 1)
    first, second = (
        np.array([other.noise_source(other.synthesise(centring.weighted(kernel, vector)[None])) for kernel in kernels])
        for vector in (centring.mask, centring.noise_partner)
    )
    product = first @ second.T
    return -(product + product.T)
