"""`xiplike impact`: does the exact likelihood change my result?"""

import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..formats.chains import quiet_getdist, read_chain
from ..plots import require_plot_type
from ..plots.posterior import plot_posteriors
from ..plugins.cobaya.impact import MAX_STEPS, SAMPLES, impact
from ..studies.impact import EXACT, GAUSSIAN, Impact
from . import add_run_arguments, print_table

NOT_CONVERGED = 3
MOST_PLOTTED = 4


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, Path("impact.png"))
    parser.add_argument("--params", nargs="+", help="parameters to plot (default: S8, and those that move most)")
    parser.add_argument("--chains", type=Path, help="a folder for the chains (default: the YAML's output + _impact)")
    parser.add_argument(
        "--samples", type=int, default=SAMPLES, help="effective samples of each parameter (default: %(default)s)"
    )
    parser.add_argument(
        "--max-steps", type=int, default=MAX_STEPS, help="stop at so many evaluations (default: %(default)s)"
    )
    parser.add_argument("--direct", action="store_true", help="sample the exact posterior, and do not try to reweight")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("-r", "--resume", action="store_true", help="go on with an earlier run (the default)")
    existing.add_argument("-f", "--force", action="store_true", help="drop an earlier run of this command")


def run(options: Namespace) -> int:
    require_plot_type(options.output)
    settings = {name: getattr(options, name) for name in ("samples", "max_steps", "seed", "direct", "force")}
    wanted = options.params or ()
    found = impact(options.config, options.chains, params=wanted, packages_path=options.packages_path, **settings)
    _print_tables(found)
    with quiet_getdist():
        chains = [read_chain(found.chains[kind], 0) for kind in (EXACT, GAUSSIAN)]
        names = [name for name in wanted if name in found.changes] or _most_telling(found)
        plot_posteriors(chains, [EXACT, GAUSSIAN], names, options.output)
    print(f"\nWrote {options.output}, and the chains {found.chains[EXACT]} and {found.chains[GAUSSIAN]}")
    for doubt in found.doubts:
        print(f"\n{textwrap.fill(f'Warning: {doubt}', 100)}")
    answer = textwrap.fill(found.verdict, 100, break_on_hyphens=False)
    print(f"\nDoes the exact likelihood change the result?\n{answer}")
    return 0 if found.converged else NOT_CONVERGED


def _print_tables(found: Impact) -> None:
    print()
    for kind, effective in found.effective.items():
        print(f"{kind} posterior: sampled, with {effective:.0f} effective samples or more of each parameter.")
    if found.weights is not None:
        use = "reweighted" if found.weights.is_enough else "could not be reweighted"
        print(f"{EXACT} posterior: {use}. The weights are {found.weights}.")
    ranks = ", ".join(map(str, found.ranks))
    print(f"Exact modes for each redshift bin: {ranks}. A real shift stays when the option `rank` is raised.\n")
    changes = found.changes.values()
    print_table(
        {
            "parameter": list(found.changes),
            GAUSSIAN: ["{:.4g} ± {:.2g}".format(*change.old) for change in changes],
            EXACT: ["{:.4g} ± {:.2g}".format(*change.new) for change in changes],
            "shift in σ": [f"{change.shift:+.3f} ± {change.shift_error:.3f}" for change in changes],
            "ratio of widths": [f"{change.ratio:.3f} ± {change.ratio_error:.3f}" for change in changes],
        }
    )
    print()
    columns = {"goodness of fit": [name.removeprefix("xiplike_cobaya.") for name in found.fits[EXACT]]}
    columns["points"] = [str(fit.points) for fit in found.fits[EXACT].values()]
    for kind in (GAUSSIAN, EXACT):
        columns[f"{kind} χ²"] = [f"{fit.chi2:.1f}" for fit in found.fits[kind].values()]
        columns[f"{kind} p"] = [f"{fit.p:.3f}" if fit.p >= 0.001 else "< 0.001" for fit in found.fits[kind].values()]
    print_table(columns)


def _most_telling(found: Impact) -> list[str]:
    """S8 and Ω_m, and then the parameters that move most, in the order of the table."""
    ranked = sorted(found.changes, key=lambda name: (name not in ("S8", "Omega_m"), -abs(found.changes[name].shift)))
    return [name for name in found.changes if name in ranked[:MOST_PLOTTED]]
