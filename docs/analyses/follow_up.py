"""The figures of the follow-up paper in docs/validation.md: python -m docs.analyses.follow_up KIDS_FOLDER

One Gaussian chain is reweighted to each likelihood. All is kept in chains/follow_up, so a second run is quick.

The known differences from the authors' run: we use the emulator, CAMB at `accuracy: 0.5`, white noise and no pixel
window. And n_s varies here, while at the commit that follow_up.yaml names their sampler's `n_s` seems not to reach
their theory, which reads `ns`. The shift in Omega_m has not been tested on random skies.
"""

import re
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement, pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from cobaya import run
from cobaya.yaml import yaml_load_file
from scipy.interpolate import CubicSpline
from scipy.special import softmax
from tqdm import tqdm

import xiplike_cobaya as xl

from .chains import THEORY, Run, kept, moments, points, shift

CONFIG, FOLDER = Path(__file__).with_suffix(".yaml"), Path("chains/follow_up")
FIGURE = Path(__file__).parents[1] / "figures/follow_up.png"
LIKELIHOOD = "xiplike_cobaya.XiGaussian"
THEIRS, FAIR = "Gaussian", "Gaussian, true covariance"
RECIPE = "l_exact 20, copula"
DEFAULT, BEST = "default split", "default split, rank 128"
VARIANTS = {
    RECIPE: ({"l_exact": 20}, "copula"),
    "l_exact 20": ({"l_exact": 20}, "saddlepoint"),
    "l_exact 40": ({"l_exact": 40}, "saddlepoint"),
    "l_exact 80": ({"l_exact": 80}, "saddlepoint"),
    DEFAULT: ({"l_exact": None}, "saddlepoint"),
    BEST: ({"l_exact": None, "rank": 128}, "saddlepoint"),
}
"""The changes to the model, and the method."""
SHOWN = {"S8": "$S_8$", "Omega_m": r"$\Omega_m$", "A_IA": r"$A_\mathrm{IA}$"}
DRAWS, FEW_DRAWS, SKIES = 1000, 250, 100
"""The highest rank is slow, and is compared with the lower ones on few draws."""

Draws = Mapping[str, np.ndarray]
Weights = Mapping[str, np.ndarray]
"""Of the draws, under each likelihood."""


def posterior(theory: Mapping | None = None, **options: object) -> xl.Posterior:
    """Their Gaussian one, with changes to the options of the `theory` and of the likelihood."""
    info = yaml_load_file(str(CONFIG))
    info["theory"][THEORY] |= theory or {}
    info["likelihood"][LIKELIHOOD] |= options
    return xl.Posterior(info)


@cache
def model_of(label: str) -> xl.Model:
    with posterior({"emulate": False}, **VARIANTS[label][0]) as variant:
        return variant.models[LIKELIHOOD]


def truth(names: Sequence[str], **changes: float) -> list[float]:
    """The fiducial values of these parameters."""
    known = yaml_load_file(str(CONFIG))["theory"][THEORY]["fiducial"] | changes
    known["omega_c"] = known["Omega_m"] * known["h"] ** 2 - known["omega_b"]
    return [known.get(name, 0) for name in names]


def write_inputs(kids: Path) -> None:
    """Their n(z), which takes the lower edges of KiDS's cells as redshifts, and their data: the fiducial mean."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    nz = xl.read_nz(kids / "xipm_with_m_bias.fits")
    np.savetxt(FOLDER / "nz.txt", np.transpose([nz[0].z - 0.025, *(n.n for n in nz)]), header="z n1 n2 n3 n4 n5")
    edges = np.geomspace(0.5, 300, 9)[5:]
    edges = np.append(edges, edges[-1] ** 2 / edges[-2]) / 60
    wanted = xl.points(combinations_with_replacement(range(5), 2), list(pairwise(edges)))

    def write(values: np.ndarray) -> None:
        xl.write_measurement(FOLDER / "xi.csv", xl.Measurement(wanted, values, estimator="pseudo_cl", lmax=3071))

    write(np.zeros(len(wanted)))
    with posterior({"emulate": False}) as direct:
        write(direct.predict(truth(direct.names))[LIKELIHOOD])


class Rerun:
    """The likelihoods of the study, on the theory of their Gaussian posterior."""

    def __init__(self) -> None:
        self.theirs = posterior()
        self.data = self.theirs.data[LIKELIHOOD].values
        cl, ell, _ = self.theirs.signals(np.array(truth(self.theirs.names)))[LIKELIHOOD]
        self.fiducial = {label: model_of(label).distribution(cl, ell=ell) for label in (RECIPE, DEFAULT, BEST)}

    def log_likelihoods(self, label: str, rows: np.ndarray, skies: np.ndarray) -> np.ndarray:
        """``log L[row, sky]``. A saved table is used if its first row still holds."""
        if label in (THEIRS, FAIR):
            whiten = np.linalg.inv(np.linalg.cholesky(self.fiducial[RECIPE if label == THEIRS else DEFAULT].cov))
            differences = skies - self.theirs.predict(rows)[LIKELIHOOD][:, None]
            return -np.sum((differences @ whiten.T) ** 2, axis=2) / 2
        model = model_of(label)

        def one(row: np.ndarray) -> np.ndarray:
            cl, ell, _ = self.theirs.signals(row)[LIKELIHOOD]
            return model.distribution(cl, ell=ell).logpdf(skies, method=VARIANTS[label][1])

        key = label, rows, skies, one(rows[0]).round(2)
        return kept(FOLDER, key, lambda: np.array([one(row) for row in tqdm(rows, label, leave=False, mininterval=10)]))

    def weights(self, draws: Draws, labels: Sequence[str]) -> Weights:
        """What turns the draws into those under each of the likelihoods `labels`."""
        rows = points(self.theirs, draws)
        logs = {label: self.log_likelihoods(label, rows, self.data[None])[:, 0] for label in (THEIRS, *labels)}
        return {label: softmax(own - logs[THEIRS]) for label, own in logs.items()}


def in_sigmas(values: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """The shift of the mean and its error, in old standard deviations."""
    return np.array(shift(values, new, old)) / moments(values, old)[1]


def report(draws: Draws, weights: Weights, old: str, labels: Sequence[str]) -> None:
    print(f"\nShifts in σ from: {old}")
    names = [name for name in draws if not re.search("chi2|log", name)]
    for label in labels:
        found = {name: in_sigmas(draws[name], weights[label], weights[old]) for name in names}
        worst = max(found, key=lambda name: abs(found[name][0]))
        shifts = ", ".join("{} {:+.3f} ± {:.3f}".format(name, *found[name]) for name in {**SHOWN, worst: 0})
        share = 1 / np.sum(weights[label] ** 2) / len(weights[label])
        s8 = "S8 = {:.4f} ± {:.4f}".format(*moments(draws["S8"], weights[label]))
        print(f"{label}: {s8}; {shifts}; {share:.0%} of the draws are effective")


def s8_alone(rerun: Rerun) -> None:
    """The posterior mean of S8 with all else at its true value: for the mean data, and for random skies."""
    nodes, fine = np.linspace(0.45, 1.1, 14), np.linspace(0.45, 1.1, 651)
    rows = np.array([truth(rerun.theirs.names, S8=s8) for s8 in nodes])
    skies = np.vstack([rerun.data, rerun.fiducial[BEST].sample(SKIES, seed=0)])
    print(f"\nS8 alone. Shifts are in the Gaussian's σ, and the {SKIES} skies are drawn from: {BEST}")
    means = {}
    for label in (THEIRS, RECIPE, DEFAULT):
        density = softmax(CubicSpline(nodes, rerun.log_likelihoods(label, rows, skies))(fine), axis=0)
        means[label] = fine @ density
        if label == THEIRS:
            width = np.sqrt(fine**2 @ density - means[label] ** 2)
        moved = (means[label] - means[THEIRS]) / width
        print(
            f"{label}: for the mean data {means[label][0]:.4f}, a shift of {moved[0]:+.2f}; over the skies",
            f"{means[label][1:].mean():.4f}, a shift of {moved[1:].mean():+.2f} ± {moved[1:].std() / SKIES**0.5:.2f}",
            f"that scatters by {moved[1:].std():.2f}",
        )
    error = ((means[RECIPE] - means[DEFAULT]) / width)[1:]
    print(f"The recipe less the default: {error.mean():+.2f}, with a scatter of {error.std():.2f}")


def plot(draws: Draws, weights: Weights) -> None:
    labels = [label for label in weights if label != THEIRS]
    figure, axes = plt.subplots(1, len(SHOWN), figsize=(9, 3.6), sharex=True, sharey=True, layout="constrained")
    for ax, (name, symbol) in zip(axes, SHOWN.items(), strict=True):
        for row, label in enumerate(labels):
            moved, error = in_sigmas(draws[name], weights[label], weights[THEIRS])
            colour = "grey" if label == FAIR else "C1" if label.startswith("l_exact") else "C0"
            ax.errorbar(moved, row, xerr=error, fmt="o", color=colour)
        ax.axvline(0, color="black", linewidth=0.8)
        ax.grid(axis="y", alpha=0.3)
        ax.set_title(symbol)
    axes[0].set_yticks(range(len(labels)), [f"Their recipe: {RECIPE}" if x == RECIPE else x for x in labels])
    axes[0].invert_yaxis()
    axes[1].set_xlabel("Shift of the mean from their Gaussian likelihood's, in its σ")
    figure.savefig(FIGURE, dpi=110)


def main(kids: Path) -> None:
    if not any(FOLDER.glob("gaussian.*")):  # a chain holds to the files that it began with
        write_inputs(kids)
    run(str(CONFIG), resume=True, no_mpi=True)
    chain, rerun = Run(str(FOLDER / "gaussian")), Rerun()
    ratio = np.sqrt(rerun.fiducial[RECIPE].cov.diagonal() / rerun.fiducial[DEFAULT].cov.diagonal())
    print(f"Their σ of a point is {ratio.min():.2f} to {ratio.max():.2f} times the true one.")
    print(f"The default rank is {model_of(DEFAULT).rank}.")
    draws, few = chain.draws(DRAWS), chain.draws(FEW_DRAWS)
    weights = rerun.weights(draws, [FAIR, *list(VARIANTS)[:-1]])
    report(draws, weights, THEIRS, list(weights))
    report(draws, weights, FAIR, [DEFAULT])
    plot(draws, weights)
    report(few, rerun.weights(few, [DEFAULT, BEST]), BEST, [DEFAULT])
    s8_alone(rerun)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
