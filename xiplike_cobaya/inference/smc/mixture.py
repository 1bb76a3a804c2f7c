"""Mixtures of Student distributions, which are fitted to particles and then propose new places for them.

A Student distribution is a normal one with heavier tails. A proposal must have such tails, or it would seldom lead a
particle into a posterior's own tail, and as seldom out again. A *mixture* is a weighted sum of several Student
distributions, which are its *components*. So it can follow a posterior that is curved or has several modes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln, logsumexp

from ...arrays import Array

MOST_COMPONENTS = 12
"""A fitted mixture has at most so many components."""
POINTS_PER_DIMENSION = 15
"""A fit has no more components than can each get so many points for each dimension."""
TIMES_TO_FORGET = 3
"""So many of a particle's successive places count as one more independent point."""
ITERATIONS = 12
"""The steps of expectation–maximisation in one fit."""
LEAST_POINTS = 2.5
"""A component that holds fewer independent points is dropped."""
EVEN = 0.2
"""This part of a mixture's draws is shared equally among its components, however few points each of them holds."""
BEYOND = 0.1
"""This part of a continued mixture's draws tries places beyond the fitted components."""
CLUSTERS_PER_CORE = 3
"""One in so many of the clusters from which a fit starts is a *core*: the inner half of a larger cluster."""
LEAST_RELATIVE_VARIANCE = 1e-12
"""This share of all points' variance is added to each component's, since copies of one particle have no width."""
LEAST_VARIANCE = 1e-24
"""This variance is added too, in case all the points are copies of one particle."""
RIDGE = 1e-9
"""It is added to the diagonal of the typical correlations, to keep them positive definite."""
TINY = 1e-300
"""It stands in for 0 in a divisor or a logarithm."""


def freedom(size: int) -> float:
    """The degrees of freedom of a Student distribution in `size` dimensions. More of them make the tails lighter.

    In many dimensions, heavy tails would put most draws at the wrong radius.
    """
    return 3 + size / 2


class Mixture(NamedTuple):
    """A mixture of Student distributions.

    Component k makes ``shares[k]`` of the draws and lies at ``centres[k]``. ``factors[k]`` is the Cholesky factor of
    its scale matrix, which is to a Student distribution what the covariance is to a normal one.
    """

    shares: Array
    centres: Array
    factors: Array

    @classmethod
    def of(
        cls, places: Sequence[Array], most: int, rng: np.random.Generator, components: int = MOST_COMPONENTS
    ) -> Self:
        """Fit up to so many `components` to the particles' ``places[time][particle]``, using at `most` so many."""
        points = rng.permutation(np.concatenate(places))[:most]
        size = points.shape[1]
        count = np.clip(len(points) // (POINTS_PER_DIMENSION * size), 1, components)
        points_per_particle = len(points) / len(places[0])
        repeats = 1 + points_per_particle / TIMES_TO_FORGET
        return cls.fit(points, int(count), repeats, rng)

    @classmethod
    def fit(cls, points: Array, count: int, repeats: float, rng: np.random.Generator) -> Self:
        """Fit up to `count` components to the `points`, by expectation–maximisation.

        The points need not be independent: about `repeats` of them are worth one independent point.
        """
        size = points.shape[1]
        nu = freedom(size)
        belongs = _clusters(points, count, rng)  # [component, point]: how much of the point the component holds
        closeness = np.ones(1)
        for _ in range(ITERATIONS):
            # Fit each component to the points that it holds. Its far points count less. The largest is never dropped.
            held = belongs.sum(axis=1)
            is_kept = held >= min(LEAST_POINTS * repeats, held.max())
            mixture = cls(*_moments(points, (belongs * closeness)[is_kept], held[is_kept], repeats))

            # Share each point out among the components, in proportion to their densities there.
            log_densities, squared_distances = mixture._by_component(points)
            belongs = np.exp(log_densities - log_densities.max(axis=0))
            belongs /= belongs.sum(axis=0)
            closeness = (nu + size) / (nu + squared_distances)

        # A small component gets more than its share, since it may stand for a mode or a tail.
        return mixture._replace(shares=(1 - EVEN) * mixture.shares + EVEN / len(mixture.shares))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        size = self.centres.shape[1]
        nu = freedom(size)
        component_of_draw = rng.choice(len(self.shares), count, p=self.shares)

        # A Student draw is a normal draw, stretched by a random factor.
        points = rng.standard_normal((count, size))
        points *= np.sqrt(nu / rng.chisquare(nu, count))[:, None]

        # Give each draw the shape and the centre of its component.
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            rows = component_of_draw == k
            points[rows] = centre + points[rows] @ factor.T
        return points

    def logpdf(self, points: Array) -> Array:
        return logsumexp(self._by_component(points)[0], axis=0)

    def carried(self, points: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """Move each point by the affine map that turns its `start` component into its `end` component.

        Return the moved points, and the log of each map's determinant. Along a funnel or a curved ridge, the same map
        leads on beyond the last component.
        """
        maps = self.factors[None] @ np.linalg.inv(self.factors)[:, None]  # [start, end, i, j]
        moved = self.centres[end] + np.einsum("nij,nj->ni", maps[start, end], points - self.centres[start])
        return moved, self._log_volumes[end] - self._log_volumes[start]

    def continued(self) -> Self:
        """Add a light component beyond each component, on the side away from its nearest neighbour."""
        count = len(self.shares)
        if count == 1:
            return self

        # Find each component's nearest neighbour. The distance is measured both ways, and is infinite to itself.
        _, squared_distances = self._by_component(self.centres)
        separations = squared_distances + squared_distances.T + np.diag(np.full(count, np.inf))
        nearest = np.argmin(separations, axis=0)

        # Apply the map from the neighbour to the component once more, to the component itself.
        further_centres, _ = self.carried(self.centres, nearest, np.arange(count))
        further_factors = self.factors @ np.linalg.inv(self.factors[nearest]) @ self.factors
        return type(self)(
            shares=np.concatenate([(1 - BEYOND) * self.shares, np.full(count, BEYOND / count)]),
            centres=np.concatenate([self.centres, further_centres]),
            factors=np.concatenate([self.factors, further_factors]),
        )

    @property
    def _log_volumes(self) -> Array:
        """The log of the determinant of each component's factor."""
        return np.log(self.factors.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def _by_component(self, points: Array) -> tuple[Array, Array]:
        """Two arrays ``[component, point]``: the log of the component's term in the density, and a squared distance.

        The distance is from the component's centre to the point, in units of the component's own widths.
        """
        size = points.shape[1]
        nu = freedom(size)
        squared_distances = np.empty((len(self.shares), len(points)))
        for k, whitener in enumerate(np.linalg.inv(self.factors)):
            whitened = (points - self.centres[k]) @ whitener.T
            squared_distances[k] = np.einsum("nd,nd->n", whitened, whitened)

        log_normalisation = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(nu * np.pi)
        log_peaks = np.log(self.shares) - self._log_volumes + log_normalisation
        log_densities = log_peaks[:, None] - (nu + size) / 2 * np.log1p(squared_distances / nu)
        return log_densities, squared_distances


def _moments(points: Array, weights: Array, held: Array, repeats: float) -> tuple[Array, Array, Array]:
    """The shares, centres and factors of components that give the `points` the ``weights[component, point]``.

    `held` is the number of points that each component holds. Few points fix a component's widths, but not its
    correlations. So the correlations are pulled towards the typical ones of all components, as if by one more
    independent point for each dimension.
    """
    size = points.shape[1]
    centres = weights @ points / weights.sum(axis=1)[:, None]

    # Each component's scale matrix is the weighted scatter of the points about its centre.
    scatters = []
    for centre, component_weights in zip(centres, weights, strict=True):
        offsets = (points - centre) * np.sqrt(component_weights)[:, None]
        scatters.append(offsets.T @ offsets)
    scales = np.array(scatters) / held[:, None, None]
    scales += np.diag(LEAST_RELATIVE_VARIANCE * points.var(axis=0) + LEAST_VARIANCE)

    # Blend each component's own correlations with the typical ones, and keep its widths.
    widths = np.sqrt(scales.diagonal(axis1=1, axis2=2))
    width_products = widths[:, :, None] * widths[:, None, :]
    typical_correlations = np.average(scales / width_products, axis=0, weights=held) + RIDGE * np.eye(size)
    trust = (held / (held + repeats * (size + 1)))[:, None, None]
    blended = trust * scales + (1 - trust) * width_products * typical_correlations
    return held / held.sum(), centres, np.linalg.cholesky(blended)


def _clusters(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Divide the `points` into up to `count` clusters, from which a fit starts.

    The result ``belongs[cluster, point]`` is 1 if the point lies in the cluster, and else 0.
    """
    scaled = points / np.maximum(points.std(axis=0), TINY)
    cores = count // CLUSTERS_PER_CORE

    # Most clusters gather around points that lie far apart, as in k-means++.
    centre = rng.choice(scaled)
    squared_distances = [np.sum((scaled - centre) ** 2, axis=1)]
    while len(squared_distances) < count - cores:
        to_nearest = np.min(squared_distances, axis=0)
        if not to_nearest.any():  # every point is a copy of some centre
            break
        centre = rng.choice(scaled, p=to_nearest / to_nearest.sum())
        squared_distances.append(np.sum((scaled - centre) ** 2, axis=1))
    labels = np.argmin(squared_distances, axis=0)

    # Each core is the inner half of the largest cluster so far. Cores suit a posterior that narrows as a funnel does.
    first_core = len(squared_distances)
    for label in range(first_core, first_core + cores):
        largest = np.bincount(labels).argmax()
        rows = np.flatnonzero(labels == largest)
        offsets = np.abs(scaled[rows] - np.median(scaled[rows], axis=0))
        log_volumes = np.log(offsets + TINY).sum(axis=1)
        inner_half = np.argsort(log_volumes)[: len(rows) // 2]
        labels[rows[inner_half]] = label

    clusters = np.arange(labels.max() + 1)
    return (labels == clusters[:, None]).astype(float)
