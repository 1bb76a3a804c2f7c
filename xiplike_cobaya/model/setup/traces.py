"""The covariance of the points, tabulated as the traces tr(K_aᵀ Σ K_b Σ′) for each two bands.

The covariance is quadratic in the spectra, and the spectra are sums of bands. So one table, with an entry for each pair
of bands, gives the covariance at any spectra. Σ and Σ′ are the masked fields' covariances for the two bands. K_a is the
kernel of the *channel* a, which is one filter between two groups of fields. The *transpose* of a channel between two
groups has the groups swapped, and b runs over the transposes too.

Each entry is the trace of a huge matrix. It is estimated by applying the matrix to seeded random vectors, or *probes*
(Hutchinson 1989). The probes aim at a standard error of 0.3% of each variance.

Most of a probe's scatter is known, and can be taken off in either of two *ways*:

- On the largest scales the scatter comes from the few leading modes, whose share of the traces is computed exactly. So
  a probe need only estimate what the modes leave.
- On scales much smaller than the footprint the scatter is the probe's *luck*, which ``luck.py`` measures.

Each band takes the way that leaves less scatter. It then takes as many probes as the points that depend on the band
need, from 4 to 64. A model that is matched to a survey's covariance aims at 1%, since its probes then give only the
covariance's change. Small problems are quick anyway. They always take off the modes' share, and always aim at 0.3%.

Pure noise needs no probes. The integral constraint adds D = −(ω vᵀ + v ωᵀ) to the noise's covariance, with the vectors
of ``sky.weighting.Centring``. The left field is centred first, and then the right field. Each time, a trace grows by
tr(K_a D K_b Σ), with Σ of the other field as it then is.
"""

from itertools import product

import numpy as np

from ...arrays import Array
from ...density.matrices import safe_divisor
from ...sky.fields import members, originals, transposes, with_transposes
from ...sky.filters import E_MODES
from ...sky.transforms import multipoles
from ...sky.weighting import Centring
from ...threads import parallel_map
from .field import TRACE_STREAM, View, signs
from .luck import luck_meter
from .problem import PRECISION
from .scales import Scales
from .skewness import reference_coefficients
from .subspace import Eigenmodes

PILOT, SHORT_PILOT = 6, 4
"""The first few probes of each band are the *pilot*, which shows how many more the band needs. Costly probes have the
short pilot."""
MOST_PROBES = 64
"""No band takes more probes than this."""
COSTLY = 200_000
"""A probe is costly if its transforms have more harmonics than this in all. Only then are probes saved where they can
be: by a short pilot, by their luck, by a count for each channel, and by the lower precision of a matched model."""
N_WAYS, LESS_MODES = 2, 0
"""A probe gives an estimate in each of two ways. The first is less the modes' part, and the second less the luck."""
NOISE_SHARES = 0.2, 1.0
"""The precision must hold for the reference signal with each of these shares of its noise."""


def total_traces(scales: Scales, modes: Eigenmodes) -> Array:
    """``traces[a, b, band, band]`` on all scales, as `Wick` takes them. The `modes` only lessen the probes' scatter."""
    n_channels = len(scales.kernels)

    # The small scales have a closed form. So has pure noise, which is the last band, on all scales.
    closed_form = scales.small.traces(scales.problem.basis)
    closed_form[:, :, -1, -1] = 0
    closed_form[:, :n_channels, -1, -1] = scales.noise_traces + _centring_traces(scales)
    bands = np.flatnonzero(scales.basis.hats.any(axis=1))  # the bands that reach the large scales, and need probes
    if len(bands) == 0:
        return closed_form

    prober = Prober(scales, modes)
    of_modes = mode_traces(scales, modes)
    n_extended = closed_form.shape[1]  # the channels and their transposes
    n_bands = closed_form.shape[2]
    sums = np.zeros((N_WAYS, n_extended, n_extended, n_bands, n_bands))  # [way, a, b, probe's band, other band]

    def add_probes(tasks: list[tuple[int, int]]) -> Array:
        """Add the probes (band, number) to the sums. Return ``[probe, way, a, other band]`` of each a with itself."""
        diagonals = []
        for (band, _), estimates in zip(tasks, parallel_map(prober, tasks, label="Covariance"), strict=True):
            sums[:, :, :, band] += estimates
            diagonals.append(estimates.diagonal(axis1=1, axis2=2).mT.copy())
        return np.array(diagonals)

    def traces_so_far(ways: Array, counts: Array) -> Array:
        """The traces, if the bands have had these `counts` of probes, and take their estimates in these `ways`."""
        # Two bands of the signal have an estimate from the probes of either band, and each estimate counts by half.
        # A band and the noise have only the band's probes.
        shares = np.zeros((N_WAYS, n_bands, n_bands))
        shares[ways, bands] = 0.5
        shares[:, :, -1] *= 2
        per_probe = shares.copy()
        per_probe[:, bands] /= counts[:, None]
        probed = np.einsum("wabxy,wxy->abxy", sums, per_probe)

        # A trace stays the same if its bands are swapped and its channels transposed, which gives the other estimate.
        swapped = probed[np.ix_(prober.transposes[:n_channels], prober.transposes)].mT
        share_less_modes = shares[LESS_MODES] + shares[LESS_MODES].T
        return closed_form + probed[:n_channels] + swapped + of_modes * share_less_modes

    # The pilot shows how much each band's probes scatter, in either way.
    n_pilot = SHORT_PILOT if prober.is_costly else PILOT
    pilot = add_probes(list(product(bands.tolist(), range(n_pilot))))
    pilot = pilot.reshape(len(bands), n_pilot, N_WAYS, n_extended, n_bands)
    ways = np.full(len(bands), LESS_MODES)
    rough = traces_so_far(ways, np.full(len(bands), n_pilot))
    scatter = _scatter(scales, prober, bands, pilot, own_traces(rough))

    # Choose each band's way and count. Cheap probes are counted as if one channel had the worst scatter of every band.
    if prober.is_costly:
        ways = np.sum(scatter**2, axis=2).argmin(axis=1)
        chosen_scatter = scatter[np.arange(len(bands)), ways]
        counts = _probe_counts(chosen_scatter, scales.problem.precision, n_pilot)
    else:
        worst_scatter = scatter[:, LESS_MODES].max(axis=1, keepdims=True)
        counts = _probe_counts(worst_scatter, PRECISION, n_pilot)

    # Run the probes that the pilot has not.
    remaining = []
    for band, count in zip(bands.tolist(), counts, strict=True):
        remaining += [(band, number) for number in range(n_pilot, count)]
    add_probes(remaining)
    return traces_so_far(ways, counts)


def mode_traces(scales: Scales, modes: Eigenmodes) -> Array:
    """The part of the `total_traces` that the `modes` give. It is tr(B_aᵀ Cov(u) B_b Cov(u)′), and needs no probes."""
    n_channels = len(scales.problem.channels)
    forms = _forms_with_transposes(scales, modes.forms)
    n_bands = modes.cov.shape[2]
    bands = np.flatnonzero(modes.cov.any(axis=(0, 1, 3, 4)))  # the bands that reach the modes
    cov = modes.cov[:, :, bands]

    # The rows of a block are the channels between the groups g and h. Its columns are those between k and m.
    traces = np.zeros((n_channels, len(forms), n_bands, n_bands))
    for (g, h), rows, (k, m), columns in scales.problem.trace_blocks():
        first = cov[k, g] @ forms[rows, None]
        second = forms[columns, None] @ cov[m, h]
        block = np.tensordot(first, second, ((2, 3), (2, 3))).swapaxes(1, 2)
        traces[np.ix_(np.array(rows), np.array(columns), bands, bands)] = block
    return traces


def own_traces(traces: Array) -> Array:
    """``[a, band, band]``: the `traces` of each channel with itself."""
    return np.einsum("aaxy->axy", traces[:, : len(traces)])


def _forms_with_transposes(scales: Scales, forms: Array) -> Array:
    """The `forms` of the channels, and then the forms of the channels' transposes."""
    between_two_groups = originals(scales.problem.channels)[len(forms) :]
    return np.concatenate([forms, forms[between_two_groups].swapaxes(1, 2)])


class Prober:
    """Makes unbiased estimates of the large scales' traces, from one probe of one band at a time.

    It works on the channels followed by their transposes. For each of these, `left` and `right` hold its two groups,
    and `transposes` holds the index of its transpose.
    """

    def __init__(self, scales: Scales, modes: Eigenmodes) -> None:
        self._scales = scales
        self._modes = modes
        extended = with_transposes(scales.problem.channels)
        self.left, self.right = scales.basis.sides(extended)
        self.transposes = transposes(scales.problem.channels)
        self._forms = _forms_with_transposes(scales, modes.forms)
        self._channels_by_right_group = members(self.right.tolist())

        # A probe needs transforms only for the independent kernels. Each is kept as (left group, kernel, right group).
        self._kernels: list[tuple[int, Array, int]] = []
        mixes = []
        for pairing, (mix, base) in scales.independent_kernels.items():
            orientations = [(pairing.left, pairing.right, pairing.channels)]
            if pairing.left != pairing.right:
                orientations.append((pairing.right, pairing.left, np.take(self.transposes, pairing.channels)))
            for g, h, channels in orientations:
                self._kernels += [(g, kernel, h) for kernel in base]
                mix_of_all = np.zeros((len(extended), len(base)))
                mix_of_all[channels] = mix
                mixes.append(mix_of_all)
        self._mix = np.hstack(mixes)

        self.is_costly = len(self._kernels) * (scales.basis.lmax + 1) ** 2 > COSTLY
        self._luck = luck_meter(scales) if self.is_costly else None

    def __call__(self, task: tuple[int, int]) -> Array:
        """``estimates[way, a, b, other band]`` of the traces, from the probe that the `task` (band, number) names."""
        band, number = task
        scales = self._scales
        basis = scales.basis
        views = scales.views
        ell = multipoles(basis.lmax)

        # Draw a field with the band's spectrum, as each group sees it.
        rng = np.random.default_rng([scales.problem.settings.seed, TRACE_STREAM, band, number])
        white = np.sqrt(basis.hats[band])[ell] * signs(rng, len(ell))
        amplitudes = basis.amplitudes[:, ell]
        y = [view.analyse(view.signal_maps(amplitudes[g] * white), scales.lmax) for g, view in enumerate(views)]

        # Find how K y responds to the signal and to the noise of the field on the kernel's right.
        signal = np.empty((len(self._kernels), len(ell)))
        noise = []
        for q, (g, kernel, h) in enumerate(self._kernels):
            maps = views[h].synthesise(scales.spread(kernel) * y[g])
            signal[q] = amplitudes[h] * views[h].signal_source(maps, basis.lmax)
            noise.append(views[h].noise_source(maps))

        # The traces are the products of those responses. Two kernels share noise only if they end in the same group.
        grams = _band_grams(signal, basis.hats)
        for sharing in members(h for _, _, h in self._kernels).values():
            sources = np.array([noise[q] for q in sharing])
            grams[-1][np.ix_(sharing, sharing)] = sources @ sources.T
        total = self._mix @ grams @ self._mix.T

        # Take off the known part of the scatter, in each of the two ways.
        luck = 0 if self._luck is None else self._luck(band, white)
        estimates = np.array([total - self._of_modes(y), total - luck])
        return np.moveaxis(estimates, 1, -1)

    def _of_modes(self, y: list[Array]) -> Array:
        """``[other band, a, b]``: the modes' part in the traces of a probe, which the group g sees as ``y[g]``."""
        u = np.array([self._modes.amplitudes(g, harmonics) for g, harmonics in enumerate(y)])
        projected = np.einsum("ar,ars->as", u[self.left], self._forms)
        n_bands = self._modes.cov.shape[2]
        part = np.empty((n_bands, len(projected), len(projected)))
        for (g, rows), (h, columns) in product(self._channels_by_right_group.items(), repeat=2):
            block = projected[rows] @ self._modes.cov[g, h] @ projected[columns].T
            part[:, np.array(rows)[:, None], columns] = block
        return part


def _band_grams(sources: Array, hats: Array) -> Array:
    """``grams[band, p, q]``: the sum over the harmonics of ``hats[band, ℓ] * sources[p] * sources[q]``.

    One more matrix, of zeros, is left at the end for the noise.
    """
    ell = multipoles(hats.shape[1] - 1)
    grams = np.zeros((len(hats) + 1, len(sources), len(sources)))
    for band, hat in enumerate(hats):
        support = np.flatnonzero(hat)
        if len(support) == 0:
            continue
        harmonics = slice(support[0] ** 2, (support[-1] + 1) ** 2)
        weighted = sources[:, harmonics] * np.sqrt(hat[ell[harmonics]])
        grams[band] = weighted @ weighted.T
    return grams


def _scatter(scales: Scales, prober: Prober, bands: Array, pilot: Array, traces: Array) -> Array:
    """``scatter[band, way, case]``: the error that one probe gives to a channel's variance, as a share of the variance.

    A *case* is one channel with one of the NOISE_SHARES. The scatter is measured among the probes of the
    ``pilot[band, probe, way, a, other band]``. ``traces[a, band, band]`` are those of each channel with itself.
    """
    reference = np.array(reference_coefficients(scales.problem, scales.basis))
    signal, noise = reference[:, :-1], reference[:, -1]
    n_channels = len(traces)

    # In the sums, a is the channel, x and y are the two bands, n is the probe and w is the way.
    cases = []
    for share in NOISE_SHARES:
        c = np.column_stack([signal, share * noise])
        variance = np.einsum("axy,ax,ay->a", traces, c[prober.left[:n_channels]], c[prober.right[:n_channels]])
        variance = variance[originals(scales.problem.channels)]

        # The noise has no probes of its own, so a probe's trace with the noise counts twice.
        with_double_noise = np.column_stack([signal, 2 * share * noise])
        estimates = np.einsum("xnway,ax,ay->xnwa", pilot, c[prober.left][:, bands], with_double_noise[prober.right])
        cases.append(estimates.std(axis=1, ddof=1) / safe_divisor(variance))
    return np.concatenate(cases, axis=-1)


def _probe_counts(scatter: Array, precision: float, fewest: int) -> Array:
    """How many probes each band needs, so that every case of ``scatter[band, case]`` reaches the `precision`.

    A case gets there with the fewest probes in all if each band's count is in proportion to the band's scatter.
    """
    needed = np.ceil(scatter * scatter.sum(axis=0) / precision**2)
    return np.clip(needed.max(axis=1), fewest, MOST_PROBES).astype(int)


def _centring_traces(scales: Scales) -> Array:
    """What the integral constraint adds to `Scales.noise_traces`.

    The masks' harmonics lie on large scales, so the large scales' kernels suffice.
    """
    traces = np.zeros_like(scales.noise_traces)
    for pairing in scales.problem.pairings:
        left = scales.views[pairing.left]
        right = scales.views[pairing.right]
        block = np.ix_(pairing.channels, pairing.channels)
        kernels = scales.kernels[pairing.channels, E_MODES]
        if left.group.centred:
            uncentred_right = View(right.weights, right.noise_weights, right.group._replace(centred=False))
            traces[block] += _centring_change(left, kernels, uncentred_right)
        if right.group.centred:
            traces[block] += _centring_change(right, kernels, left)
    return traces


def _centring_change(centred: View, kernels: Array, other: View) -> Array:
    """tr(K_a D K_b Σ) for each two ``kernels[a, ℓ]``, with D of the `centred` view and Σ of the `other`'s noise."""
    centring = Centring(centred.weights, centred.noise_weights, kernels.shape[1] - 1)

    def noise_sources(vector: Array) -> Array:
        """How the product of the other field with each kernel times the `vector` responds to the field's noise."""
        sources = []
        for kernel in kernels:
            maps = other.synthesise(centring.weighted(kernel, vector)[None])
            sources.append(other.noise_source(maps))
        return np.array(sources)

    half = noise_sources(centring.mask) @ noise_sources(centring.noise_partner).T
    return -(half + half.T)
