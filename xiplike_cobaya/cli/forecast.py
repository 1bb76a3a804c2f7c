"""`xiplike forecast`: will the exact likelihood change the result of a survey that has no data yet?"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

from ..errors import InputError
from ..plots import require_plot_type
from ..plots.forecast import plot_forecast
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.forecast import forecast
from ..studies.forecast import Forecast, Shifts
from . import print_table
from .planning import add_point_flags, planned_points

FEWEST_SKIES = 10


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes, with either likelihood; it needs no `data`")
    add_point_flags(parser)
    parser.add_argument("--threshold", type=float, default=0.3, help="the rms shift allowed, in σ (default: 0.3)")
    parser.add_argument("--params", nargs="+", help="the parameters to show and to judge by (default: all)")
    parser.add_argument("-n", "--skies", type=int, default=100, help="how many to simulate (default: 100)")
    parser.add_argument("--seed", type=int, default=0, help="of the skies (default: 0)")
    parser.add_argument("-o", "--output", type=Path, default=Path("forecast.png"), help="default: forecast.png")


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    if options.skies < FEWEST_SKIES or options.seed < 0 or not 0 < options.threshold < float("inf"):
        raise InputError(f"give --skies of {FEWEST_SKIES} or more, a --threshold above 0, and a --seed of 0 or more.")
    settings = {name: getattr(options, name) for name in ("params", "skies", "seed", "threshold")}
    info = input_of(options.config)
    found = forecast(info, **planned_points(options, info), **settings)
    print(f"\nThe exact less the Gaussian posterior mean, in σ, on {options.skies} simulated skies:\n")
    _print_shifts(found)
    if len(found.cuts) > 1:
        print()
        _print_cuts(found.cuts)
    plot_forecast(found.cuts, options.threshold, options.output)
    print(f"\nWrote {options.output}")
    for paragraph in [*(f"Warning: {doubt}" for doubt in found.doubts), found.verdict]:
        print(f"\n{fill(paragraph, 100)}")


def _print_shifts(found: Forecast) -> None:
    shifts = found.shifts
    print_table(
        {
            "parameter": shifts.names,
            "truth": [f"{value:.4g}" for value in found.truth.values()],
            "σ": [f"{sigma:.2g}" for sigma in shifts.sigma],
            "mean shift": list(map("{:+.3f} ± {:.3f}".format, *shifts.mean)),
            "scatter": list(map("{:.3f} ± {:.3f}".format, *shifts.scatter)),
            "rms": list(map("{:.3f} ± {:.3f}".format, *shifts.rms)),
        }
    )


def _print_cuts(cuts: Sequence[Shifts]) -> None:
    print_table(
        {
            "angles up to": [f"{60 * cut.theta_max_deg:.4g}′" for cut in cuts],
            "points": [str(cut.n_points) for cut in cuts],
            "largest rms": ["{1:.3f} ± {2:.3f}".format(*cut.worst) for cut in cuts],
            "in": [cut.worst[0] for cut in cuts],
        }
    )
