"""``xiplike fit``: draw the best fit through the data, and say whether it is a good fit."""

from argparse import ArgumentParser, Namespace

from ..inference.goodness import REFITS, GoodnessOfFit
from ..plots import require_plot_type
from ..plots.posterior import plot_fit
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.posterior import Posterior
from ..plugins.cobaya.study_input import quick_model
from ..studies.draws import is_a_chi2
from .flags import add_run_arguments
from .output import print_paragraph, print_table, print_warnings

LEAST_ACCEPTABLE_P = 0.01
"""A fit whose p-value is under this is called bad."""


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, "fit.png")
    parser.add_argument(
        "--refits",
        type=int,
        default=REFITS,
        help="the number of mocks that are fitted with the whole theory (default: %(default)s)",
    )


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    info = input_of(options.config, options.packages_path)
    with Posterior(quick_model(info, must_sample=False)) as posterior:
        fit = posterior.goodness_of_fit(options.seed, refits=options.refits)
        best_fit = {**fit.params, **posterior.derived(fit.params)}
        plot_fit(posterior, fit.params, path=options.output, label="Best fit")
        doubts = [dataset.underestimate for dataset in posterior.datasets.values() if dataset.underestimate]

    print()
    names = [name for name in best_fit if not is_a_chi2(name)]
    print_table({"parameter": names, "best fit": [f"{best_fit[name]:.5g}" for name in names]})
    if fit.parts:
        print()
        _print_parts(fit)
    print(f"\nWrote {options.output}")
    print_warnings(doubts)
    print_paragraph(_verdict(fit))


def _print_parts(fit: GoodnessOfFit) -> None:
    """Print how well each part of the data is fitted, such as one redshift bin or one kind of point."""
    parts = fit.parts.values()
    print_table(
        {
            "part": list(fit.parts),
            "points": [str(part.points) for part in parts],
            "χ²": [f"{part.chi2:.1f}" for part in parts],
            "p": [_p_value(part.p_value, fit.mocks) for part in parts],
            "p given the rest": [_p_value(part.p_value_given_rest, fit.mocks) for part in parts],
        }
    )

    # The least of n independent p-values is 1 / (n + 1) on average.
    least_by_chance = 1 / (len(parts) + 1)
    print(f"Among {len(parts)} parts, chance alone may well give a p of {least_by_chance:.2g}.")


def _verdict(fit: GoodnessOfFit) -> str:
    judgement = "The fit is acceptable." if fit.p_value >= LEAST_ACCEPTABLE_P else "The fit is bad."
    return (
        f"χ² = {fit.chi2:.1f} for {fit.points} point(s), with {fit.effective_parameters:.1f} effective parameters. "
        f"Among {fit.mocks} mocks, p is {_p_value(fit.p_value, fit.mocks)}. {judgement}"
    )


def _p_value(p: float, mocks: int) -> str:
    """`p` as text. A value that so many `mocks` cannot resolve is given as an upper limit."""
    resolution = 1 / mocks
    return f"{p:.2g}" if p > resolution else f"< {resolution:.1g}"
