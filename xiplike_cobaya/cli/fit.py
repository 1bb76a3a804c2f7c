"""`xiplike fit`: the best fit through the data, and whether it is a good one."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from textwrap import fill

from ..inference.goodness import REFITS, GoodnessOfFit
from ..plots import require_plot_type
from ..plots.posterior import plot_fit
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.posterior import Posterior
from ..plugins.cobaya.study_input import quick_model
from ..studies.draws import is_a_chi2
from . import add_run_arguments, print_table

BAD = 0.01
"""A p-value under this is a bad fit."""


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, Path("fit.png"))
    parser.add_argument(
        "--refits", type=int, default=REFITS, help="mocks that are fitted with the whole theory (default: %(default)s)"
    )


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    with Posterior(quick_model(input_of(options.config, options.packages_path), must_sample=False)) as posterior:
        fit = posterior.goodness_of_fit(options.seed, refits=options.refits)
        best = {**fit.params, **posterior.derived(fit.params)}
        plot_fit(posterior, fit.params, path=options.output, label="Best fit")
        doubts = [dataset.underestimate for dataset in posterior.datasets.values() if dataset.underestimate]

    print()
    names = [name for name in best if not is_a_chi2(name)]
    print_table({"parameter": names, "best fit": [f"{best[name]:.5g}" for name in names]})
    if fit.parts:
        print()
        _print_parts(fit)
    print(f"\nWrote {options.output}")
    for paragraph in [*(f"Warning: {doubt}" for doubt in doubts), _verdict(fit)]:
        print(f"\n{fill(paragraph, 100)}")


def _print_parts(fit: GoodnessOfFit) -> None:
    parts = fit.parts.values()
    print_table(
        {
            "part": list(fit.parts),
            "points": [str(part.points) for part in parts],
            "χ²": [f"{part.chi2:.1f}" for part in parts],
            "p": [_p_value(part.p_value, fit) for part in parts],
            "p given the rest": [_p_value(part.p_value_given_rest, fit) for part in parts],
        }
    )
    print(f"Among {len(parts)} parts, chance alone may well give a p of {1 / (len(parts) + 1):.2g}.")


def _verdict(fit: GoodnessOfFit) -> str:
    return (
        f"χ² = {fit.chi2:.1f} for {fit.points} point(s), with {fit.effective_parameters:.1f} effective parameters. "
        f"Among {fit.mocks} mocks, p is {_p_value(fit.p_value, fit)}. "
        + ("The fit is acceptable." if fit.p_value >= BAD else "The fit is bad.")
    )


def _p_value(p: float, fit: GoodnessOfFit) -> str:
    return f"{p:.2g}" if p > 1 / fit.mocks else f"< {1 / fit.mocks:.1g}"
