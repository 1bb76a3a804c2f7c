"""Whether draws of an *old* posterior can be reweighted to a *new* one, such as the rough posterior to the exact.

Weights fail where the new posterior has a longer tail than the old one. The draws themselves seldom show that, since
none of them lies in the tail. So the tail is looked for where it would be. *Rays* lead out from the most probable draw,
along each parameter, until the old posterior has fallen as a normal does at 5 σ. The *tail index* is the share of that
fall which the new posterior does not follow. It is 0 for the same tail, and 1 − 1/s² for a normal that is s times
wider, which makes 0.75 for twice the width. A mere shift of the posterior also raises the index. So a ray with a high
index is measured again over its outer part, from 3 σ to 5 σ, and the lower of the two indices counts.

The tail index is the Pareto index of the weights along the ray (Vehtari et al., arXiv:1507.02646). ArviZ has an index
of the same meaning, but estimates it by fitting a Pareto distribution to the largest weights among the draws. Such a
fit cannot see a tail that begins beyond all the draws, and it does not say which parameter feels the tail. That is why
the index is measured here, by evaluating both posteriors along the rays.

Weights suffice if they pass four tests, which the sampler and ``xiplike impact`` both use:

- The share of effective draws, (Σw)² / (n Σw²), is 15% or more. This test fails if a few draws hold all the weight.
- The tail index on every ray is 0.7 or less. This test fails if much of the evidence lies where no draw fell.
- The tail index in every parameter is 0.35 or less. That is a ray's index, times the share of the ray's fall that the
  parameter's own change explains. This test fails if the parameter's width would come out too small.
- The weights widen no parameter by more than a factor of 1.2. This test fails if a long tail bends away from the rays.

The sampler can also make up for a mere shift, by its choice of draws. So if these tests fail without any long tail, it
repeats them on what a shift leaves of the weights (``reweighting.py``).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, softmax

from ...arrays import Array
from .draws import effective_share
from .target import log_normal

LEAST_SHARE = 0.15
"""With a lower share of effective draws, sampling the new posterior itself is about as quick."""
HEAVIEST_TAIL = 0.7
"""Beyond this tail index, no practical number of draws gives a mean."""
HEAVIEST_PARAMETER_TAIL = 0.35
"""A parameter's width needs a lower index. Above this one, most runs would find the width a few per cent too small."""
HARMLESS_TAIL = 0.25
"""A ray with a lower index over its whole length is not looked at more closely."""
MOST_WIDENING = 1.2
"""The most that the weights may multiply a parameter's width by. This catches a tail that bends away from the rays."""
CANDIDATES = 200
"""The rays start from the most probable of so many draws."""
INNER_FALL = 3**2 / 2
"""A ray's outer part begins where the old log-posterior has fallen by this much, as a normal does at 3 σ."""
OUTER_FALL = 5**2 / 2
"""A ray ends where the old log-posterior has fallen by this much, as a normal does at 5 σ."""
SIDE = 2.5
"""A skewed parameter has another width on each side, which is taken from the quantile of so many σ."""
NEVER = 1e6
"""The log of the ratio falls by this much, and not by ∞, to a place that the new posterior rejects."""
DISTANCES = np.geomspace(0.03, 30, 32)
"""The old posterior is evaluated at these distances along a ray, in its standard deviations. They begin so near since a
single mode or a curved ridge may be far narrower than the whole posterior."""

OfScores = Callable[[Array], Array]
"""A function of rows of scores."""


class Tails(NamedTuple):
    """The largest tail index of any ray, and the largest that a parameter feels."""

    of_any_ray: float = 0.0
    of_a_parameter: float = 0.0


@dataclass(frozen=True)
class Evenness:
    """The results of the four tests of a set of weights.

    `share` is the share of the draws that would do as well with equal weights. `tail` is the largest tail index of any
    ray, and `parameter_tail` is the largest that a parameter feels. `widening` is the most that the weights multiply a
    parameter's standard deviation by. If any of the last three is high, much of the new posterior lies where no draw
    fell.
    """

    share: float
    tail: float
    widening: float
    parameter_tail: float

    @classmethod
    def of(cls, log_ratios: Array, points: Array, tails: Tails) -> Self:
        """Test draws at ``points[draw, parameter]``, where the new posterior over the old has these `log_ratios`."""
        share = effective_share(log_ratios)
        if share == 0:  # the new posterior rejects every draw
            widening = 0.0
        else:
            weights = softmax(log_ratios)
            new_variances = weights @ (points - weights @ points) ** 2
            widening = float(np.sqrt(np.max(new_variances / points.var(axis=0))))
        return cls(share, tails.of_any_ray, widening, tails.of_a_parameter)

    @property
    def is_enough(self) -> bool:
        """Whether the weights pass all four tests."""
        return (
            self.share >= LEAST_SHARE
            and self.tail <= HEAVIEST_TAIL
            and self.parameter_tail <= HEAVIEST_PARAMETER_TAIL
            and self.widening <= MOST_WIDENING
        )

    def __str__(self) -> str:
        tails = f"a tail index of {self.tail:.2f} ({self.parameter_tail:.2f} in a parameter)"
        return f"{self.share:.0%} effective, with {tails} and a widening of {self.widening:.2f}"


def tails(z: Array, old: OfScores, new: OfScores, points: OfScores) -> Tails:
    """Measure the tail indices along rays, which lead out of the draws `z` of the `old` posterior.

    `old` and `new` are densities relative to the unit normal, as a `Target`'s are. `points` gives the parameters.
    """
    # Lay out the rays.
    candidates = z[:CANDIDATES]
    origin = candidates[np.argmax(old(candidates) + log_normal(candidates))]
    outer_parts = _outer_parts(origin, _directions(z), old)
    if not len(outer_parts):
        return Tails()
    inner = outer_parts[:, 0]
    outer = outer_parts[:, 1]

    # Measure each ray's index over its whole length.
    falls, gains = _falls_and_gains(origin, outer, old, new)
    indices = np.clip(gains / falls, 0, 1)

    # A mere shift also raises the ratio. A long tail goes on raising it over the ray's outer part.
    suspects = np.flatnonzero(indices > HARMLESS_TAIL)
    inner_falls, inner_gains = _falls_and_gains(origin, inner[suspects], old, new)
    outer_indices = (gains[suspects] - inner_gains) / (falls[suspects] - inner_falls)
    indices[suspects] = np.clip(outer_indices, 0, indices[suspects])

    # A parameter feels a ray's tail as far as its own change explains the fall. Across a narrow ridge that is little.
    explained_falls = _marginal_falls(points(outer), points(z)).max(axis=1)
    felt_shares = np.minimum(explained_falls / falls, 1)
    return Tails(of_any_ray=float(indices.max()), of_a_parameter=float(np.max(felt_shares * indices)))


def _falls_and_gains(origin: Array, places: Array, old: OfScores, new: OfScores) -> tuple[Array, Array]:
    """Two changes from the `origin` to each of the `places`.

    The *fall* is how far the old log-posterior drops. The *gain* is how far the log of the new posterior over the old
    one rises.
    """
    z = np.vstack([origin, places])
    old_logs = old(z)
    depths = -old_logs - log_normal(z)
    log_ratios = new(z) - old_logs
    with np.errstate(invalid="ignore"):
        falls = depths[1:] - depths[0]
        gains = log_ratios[1:] - log_ratios[0]
    return np.nan_to_num(falls, neginf=-NEVER), np.nan_to_num(gains, neginf=-NEVER)


def _marginal_falls(places: Array, draws: Array) -> Array:
    """``falls[place, parameter]``: how far the log of each parameter's own distribution has fallen at the `places`.

    That distribution is taken to be a normal on each side of the median of the `draws`, with a width for each side.
    """
    low, median, high = np.quantile(draws, ndtr([-SIDE, 0, SIDE]), axis=0)
    widths = np.where(places > median, high - median, median - low) / SIDE
    widths = np.where(widths > 0, widths, np.inf)  # a side without any width explains no fall
    return ((places - median) / widths) ** 2 / 2


def _outer_parts(origin: Array, directions: Array, old: OfScores) -> Array:
    """``ends[ray, end, score]`` of each ray's outer part: the first places past the inner and past the outer fall.

    A ray that is cut off before the inner fall has no tail beyond the draws, and is left out.
    """
    # Evaluate the old posterior along every ray. The first place of each is the origin.
    distances = np.append(0, DISTANCES)
    rays = origin + directions[:, None, :] * distances[:, None]  # [ray, distance, score]
    places = np.concatenate(rays)
    heights = (old(places) + log_normal(places)).reshape(len(rays), len(distances))
    falls_of_rays = heights[:, :1] - heights

    ends = []
    for ray, falls in zip(rays, falls_of_rays, strict=True):
        # A ray ends past the outer fall, or just before the first place that the old posterior rejects.
        outer = np.argmax(falls >= OUTER_FALL)
        if falls[outer] == np.inf:
            outer -= 1
        if falls[outer] >= INNER_FALL:
            inner = min(np.argmax(falls >= INNER_FALL), outer - 1)
            ends.append(ray[[inner, outer]])
    return np.array(ends)


def _directions(z: Array) -> Array:
    """``directions[ray, score]`` for the draws `z`, each one standard deviation long.

    Each parameter has four rays: both ways with the other parameters following it, and both ways with the others held.
    The first kind runs along the posterior's long axes, and the second kind across its narrow ones.
    """
    cov = np.atleast_2d(np.cov(z.T))
    others_following = cov / np.sqrt(cov.diagonal())[:, None]
    precision = np.linalg.pinv(cov, hermitian=True)
    others_held = np.diag(precision.diagonal() ** -0.5)
    return np.vstack([others_following, others_held, -others_following, -others_held])
