"""``xiplike impact``: does the exact likelihood change my result?

``studies/impact.py`` samples the posterior under both likelihoods. This module prints and draws how the two differ.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from textwrap import fill

from ..formats.chains import quiet_getdist, read_chain
from ..plots import require_plot_type
from ..plots.posterior import plot_posteriors
from ..plugins.cobaya.impact import MAX_STEPS, SAMPLES, impact
from ..studies.impact import EXACT, GAUSSIAN, Impact
from .flags import add_run_arguments
from .output import INCOMPLETE, LINE_WIDTH, SUCCEEDED, print_table, print_warnings

ALWAYS_PLOTTED = ("S8", "Omega_m")
"""Without --params, the figure has these parameters if the run has them, and then the parameters that move most."""
MOST_PLOTTED = 4
"""Without --params, the figure has at most this many parameters."""
LEAST_PRINTED_P = 0.001
"""A smaller p-value is printed as an upper limit."""


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, "impact.png")
    parser.add_argument("--params", nargs="+", help="the parameters to plot (default: S8, and those that move most)")
    parser.add_argument("--chains", type=Path, help="a folder for the chains (default: the YAML's output + _impact)")
    parser.add_argument(
        "--samples", type=int, default=SAMPLES, help="the effective samples of each parameter (default: %(default)s)"
    )
    parser.add_argument(
        "--max-steps", type=int, default=MAX_STEPS, help="stop after this many evaluations (default: %(default)s)"
    )
    parser.add_argument("--direct", action="store_true", help="sample the exact posterior, and do not try to reweight")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("-r", "--resume", action="store_true", help="go on with an earlier run (the default)")
    existing.add_argument("-f", "--force", action="store_true", help="drop an earlier run of this command")


def run(options: Namespace) -> int:
    require_plot_type(options.output)
    wanted = options.params or ()
    result = impact(
        options.config,
        options.chains,
        params=wanted,
        packages_path=options.packages_path,
        samples=options.samples,
        max_steps=options.max_steps,
        seed=options.seed,
        direct=options.direct,
        force=options.force,
    )

    print()
    _print_sampling(result)
    print()
    _print_changes(result)
    print()
    _print_fits(result)

    # Draw the two posteriors. Their chains have no burn-in to drop.
    with quiet_getdist():
        chains = [read_chain(result.chains[kind], 0) for kind in (EXACT, GAUSSIAN)]
        names = [name for name in wanted if name in result.changes] or _most_telling(result)
        plot_posteriors(chains, [EXACT, GAUSSIAN], names, options.output)
    print(f"\nWrote {options.output}, and the chains {result.chains[EXACT]} and {result.chains[GAUSSIAN]}")

    print_warnings(result.doubts)
    answer = fill(result.verdict, LINE_WIDTH, break_on_hyphens=False)
    print(f"\nDoes the exact likelihood change the result?\n{answer}")
    return SUCCEEDED if result.converged else INCOMPLETE


def _print_sampling(result: Impact) -> None:
    """Print how each of the two posteriors was found."""
    for kind, effective in result.effective.items():
        print(f"{kind} posterior: sampled, with {effective:.0f} effective samples or more of each parameter.")
    if result.weights is not None:
        outcome = "reweighted" if result.weights.is_enough else "could not be reweighted"
        print(f"{EXACT} posterior: {outcome}. The weights are {result.weights}.")
    ranks = ", ".join(str(rank) for rank in result.ranks)
    print(f"Exact modes for each redshift bin: {ranks}. A real shift stays when the option `rank` is raised.")


def _print_changes(result: Impact) -> None:
    """Print each parameter's mean and width under both likelihoods, and how they change."""
    changes = result.changes.values()
    print_table(
        {
            "parameter": list(result.changes),
            GAUSSIAN: ["{:.4g} ± {:.2g}".format(*change.old) for change in changes],
            EXACT: ["{:.4g} ± {:.2g}".format(*change.new) for change in changes],
            "shift in σ": [f"{change.shift:+.3f} ± {change.shift_error:.3f}" for change in changes],
            "ratio of widths": [f"{change.ratio:.3f} ± {change.ratio_error:.3f}" for change in changes],
        }
    )


def _print_fits(result: Impact) -> None:
    """Print the goodness of fit of each of the YAML's likelihoods, in its Gaussian and in its exact form."""
    columns = {
        "goodness of fit": [name.removeprefix("xiplike_cobaya.") for name in result.fits[EXACT]],
        "points": [str(fit.points) for fit in result.fits[EXACT].values()],
    }
    for kind in (GAUSSIAN, EXACT):
        fits = result.fits[kind].values()
        columns[f"{kind} χ²"] = [f"{fit.chi2:.1f}" for fit in fits]
        columns[f"{kind} p"] = [_p_value(fit.p) for fit in fits]
    print_table(columns)


def _p_value(p: float) -> str:
    return f"{p:.3f}" if p >= LEAST_PRINTED_P else f"< {LEAST_PRINTED_P}"


def _most_telling(result: Impact) -> list[str]:
    """The parameters to plot if the user names none, in the order of the table."""
    by_shift = sorted(result.changes, key=lambda name: -abs(result.changes[name].shift))
    usual = [name for name in by_shift if name in ALWAYS_PLOTTED]
    others = [name for name in by_shift if name not in ALWAYS_PLOTTED]
    chosen = (usual + others)[:MOST_PLOTTED]
    return [name for name in result.changes if name in chosen]
