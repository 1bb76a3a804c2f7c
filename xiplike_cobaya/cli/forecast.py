"""``xiplike forecast``: will the exact likelihood change the result of a survey that has no data yet?"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from math import inf

from ..errors import InputError
from ..plots import require_plot_type
from ..plots.forecast import plot_forecast
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.forecast import forecast
from ..studies.forecast import Forecast, Shifts
from .flags import add_figure_flag, add_seed_flag
from .output import print_paragraph, print_table, print_warnings, with_errors
from .planning import add_point_flags, planned_points

FEWEST_SKIES = 10
"""The least number of simulated skies from which a shift's mean and scatter are estimated."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes, with either likelihood; it needs no `data`")
    add_point_flags(parser)
    parser.add_argument(
        "--threshold", type=float, default=0.3, help="the rms shift that is allowed, in σ (default: %(default)s)"
    )
    parser.add_argument("--params", nargs="+", help="the parameters to show and to judge by (default: all)")
    parser.add_argument(
        "-n", "--skies", type=int, default=100, help="the number of skies to simulate (default: %(default)s)"
    )
    add_seed_flag(parser, "the simulated skies")
    add_figure_flag(parser, "forecast.png")


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    if options.skies < FEWEST_SKIES or options.seed < 0 or not 0 < options.threshold < inf:
        raise InputError(f"give --skies of {FEWEST_SKIES} or more, a --threshold above 0, and a --seed of 0 or more.")

    info = input_of(options.config)
    result = forecast(
        info,
        **planned_points(options, info),
        params=options.params,
        skies=options.skies,
        seed=options.seed,
        threshold=options.threshold,
    )

    print(f"\nThe exact less the Gaussian posterior mean, in σ, on {options.skies} simulated skies:\n")
    _print_shifts(result)
    if len(result.cuts) > 1:
        print()
        _print_cuts(result.cuts)
    plot_forecast(result.cuts, options.threshold, options.output)
    print(f"\nWrote {options.output}")
    print_warnings(result.doubts)
    print_paragraph(result.verdict)


def _print_shifts(result: Forecast) -> None:
    """Print how far the exact likelihood moves each parameter, with all the points."""
    shifts = result.shifts
    print_table(
        {
            "parameter": shifts.names,
            "truth": [f"{value:.4g}" for value in result.truth.values()],
            "σ": [f"{sigma:.2g}" for sigma in shifts.sigma],
            "mean shift": with_errors(*shifts.mean, "{:+.3f} ± {:.3f}"),
            "scatter": with_errors(*shifts.scatter, "{:.3f} ± {:.3f}"),
            "rms": with_errors(*shifts.rms, "{:.3f} ± {:.3f}"),
        }
    )


def _print_cuts(cuts: Sequence[Shifts]) -> None:
    """For each cut on the largest angle, print the parameter that moves most, and the rms of its shift."""
    names, rms, errors = zip(*(cut.worst for cut in cuts), strict=True)
    print_table(
        {
            "angles up to": [f"{60 * cut.theta_max_deg:.4g}′" for cut in cuts],
            "points": [str(cut.n_points) for cut in cuts],
            "largest rms": with_errors(rms, errors, "{:.3f} ± {:.3f}"),
            "in": names,
        }
    )
