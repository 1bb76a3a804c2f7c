"""The table and the figure of docs/surveys.md, from the examples' chains: python -m docs.analyses.surveys"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from .chains import Run, moments, shift

SURVEYS = {
    "KiDS-1000": ("kids1000", (0.764, 0, 0)),
    "KiDS-Legacy": ("kids_legacy", (0.815, 0.021, 0.016)),
    "DES Y3 as published": ("des_y3_published", (0.759, 0.023, 0.025)),
    "DES Y3 re-analysis": ("des_y3", None),
    "DECADE NGC": ("decade_ngc", (0.791, 0.032, 0.027)),
    "HSC Y3": ("hsc_y3", (0.769, 0.034, 0.031)),
    "DES Y1 3×2pt": ("des_y1", (0.773, 0.020, 0.026)),
}
"""The examples' names, and the published S8 with its lower and upper error. KiDS-1000's is a best fit.

No S8 is published for the re-analysis's vector under the model of Amon et al.
"""
STYLES = {"Published": ("0.45", "s"), "Gaussian": ("C1", "o"), "Exact": ("C0", "o")}


def report(survey: str, gaussian: Run, *others: Run) -> None:
    """Both chains, and the change when the Gaussian one is reweighted. That compares the two on the same draws."""
    for own in (run.chain for run in (gaussian, *others)):
        s8 = f"{own.mean('S8'):.4f} ± {own.std('S8'):.4f}"
        print(f"{own.name_tag}: S8 = {s8}, log Z = {own.logZ:.2f} ± {own.logZstd:.2f}")
    rows, chain, weights = gaussian.rows, gaussian.chain, gaussian.exact_weights()
    moved = {name: np.divide(shift(values, weights, chain.weights), chain.std(name)) for name, values in rows.items()}
    worst = max(moved, key=lambda name: abs(moved[name][0]))
    print(
        "{}: on the same draws, S8 moves by {:+.3f} ± {:.3f} σ,".format(survey, *moved["S8"]),
        f"and its σ is scaled by {moments(rows['S8'], weights)[1] / chain.std('S8'):.3f}.",
        "Omega_m moves by {:+.2f} ± {:.2f} σ,".format(*moved["Omega_m"]),
        "and {} most, by {:+.2f} ± {:.2f} σ.".format(worst, *moved[worst]),
        flush=True,
    )


def between_chains(gaussian: Run, exact: Run) -> None:
    """Noisier than reweighting, unless its weights are very uneven, as they are with lenses."""
    old, new = gaussian.chain, exact.chain
    moved = {name: (new.mean(name) - old.mean(name)) / old.std(name) for name in exact.rows}
    worst = max(moved, key=lambda name: abs(moved[name]))
    print(f"Between the two chains, S8 moves by {moved['S8']:+.2f} σ, and {worst} most, by {moved[worst]:+.2f} σ.")


def main() -> None:
    figure, axes = plt.subplots(figsize=(6, 4.6), layout="constrained")
    for row, (survey, (name, published)) in enumerate(SURVEYS.items()):
        runs = [Run(f"chains/{name}_{form}") for form in ("gaussian", "exact")]
        report(survey, *runs)
        between_chains(*runs)
        bars = [published, *((run.chain.mean("S8"), *[run.chain.std("S8")] * 2) for run in runs)]
        for k, ((label, (colour, marker)), bar) in enumerate(zip(STYLES.items(), bars, strict=True)):
            if bar is None:
                continue
            centre, *errors = bar
            style = {"color": colour, "marker": marker, "markersize": 4, "label": None if row else label}
            axes.errorbar(centre, row + (k - 1) / 5, xerr=np.c_[errors], **style)
    axes.set(xlabel="$S_8$", yticks=range(len(SURVEYS)), yticklabels=SURVEYS, ylim=(len(SURVEYS) - 0.5, -0.5))
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    figure.savefig(Path(__file__).parents[1] / "figures/surveys.png", dpi=110)
    report("KiDS-1000 with DES Y3", Run("chains/kids1000_des_y3"))


if __name__ == "__main__":
    main()
