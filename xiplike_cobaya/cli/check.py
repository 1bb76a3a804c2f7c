"""``xiplike check``: which of my bins need the exact likelihood?

``studies/check.py`` finds the answer. This module puts it into a few sentences, a table and a figure. In the text of
those sentences, a tilde stands for a space at which no line may break.
"""

import sys
from argparse import ArgumentParser, Namespace
from itertools import compress
from pathlib import Path
from textwrap import fill

import numpy as np

from ..analysis.analysis import Analysis, survey_fingerprint
from ..arrays import Array
from ..errors import InputError
from ..formats.angles import degrees_per
from ..formats.simulations import read_simulations
from ..plots import require_plot_type
from ..plots.check import plot_overview
from ..plugins.cobaya.configuration import Configuration, input_of
from ..sky.points import KINDS, Point
from ..sky.simulate import simulate
from ..studies.check import NOTICEABLE, Convergence, Diagnosis, SkewnessBudget, diagnose
from .flags import add_figure_flag, add_packages_flag, add_seed_flag
from .output import FAILED, LINE_WIDTH, SUCCEEDED, numbered, print_table

FEW_POINTS = 20
"""The points of the first likelihood are listed even without --table, if there are at most this many."""
NONLINEAR_SHARE = 0.1
"""The summary counts a point as non-linear if more than this share of its signal comes from non-linear scales."""
TOPIC_WIDTH = 13
"""The characters that the summary keeps for the topic, to the left of each paragraph."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes")
    parser.add_argument("--table", action="store_true", help="list every point, however many there are")
    parser.add_argument(
        "--simulations",
        metavar="N|FILE",
        help="compare with simulated skies: the number to simulate, or a file that `xiplike simulate` wrote",
    )
    add_packages_flag(parser)
    add_seed_flag(parser, "the simulated skies")
    add_figure_flag(parser, "check.png")


def run(options: Namespace) -> int:
    """Check each likelihood of the YAML in turn.

    A likelihood that cannot be checked, such as a Gaussian without a mask, does not hold up the others.
    """
    require_plot_type(options.output)
    configurations = Configuration.each(input_of(options.config, options.packages_path))
    status = SUCCEEDED
    for number, configuration in enumerate(configurations):
        is_first = number == 0
        try:
            simulated = _simulated(configuration.analysis, options.simulations, options.seed, is_first)
            is_short = is_first and len(configuration.analysis.data) <= FEW_POINTS
            _check(configuration, simulated, numbered(options.output, number), with_table=options.table or is_short)
        except InputError as error:
            if len(configurations) == 1:
                raise
            print(f"xiplike: {configuration.name} is not checked. {error}", file=sys.stderr)
            status = FAILED
    return status


def _check(configuration: Configuration, simulated: Array | None, plot: Path, *, with_table: bool) -> None:
    """Diagnose one likelihood, print the findings and draw the `plot`."""
    diagnosis, convergence = diagnose(configuration.analysis, configuration.universe, simulated)
    print(f"\n{configuration.name}: {len(diagnosis.points)} point(s), at the fiducial spectra\n")
    _print_summary(diagnosis, convergence, configuration.universe.nonlinear_wavenumber())
    print()
    if with_table:
        _print_points(diagnosis)
    else:
        print("Add --table to list every point.")
    plot_overview(diagnosis, convergence, plot)
    print(f"Wrote {plot}")


def _simulated(analysis: Analysis, source: str | None, seed: int, is_first: bool) -> Array | None:
    """The simulated data ``xi[sky, point]`` that --simulations asks for, whose value is the `source`."""
    if source is None:
        return None
    if source.isdecimal():
        return simulate(analysis.survey, analysis.data.points, analysis.fiducial, int(source), seed)

    # A file serves only the YAML's first likelihood, since `xiplike simulate` simulates no other.
    if not is_first:
        return None
    stored = read_simulations(source)
    if not stored.matches(survey_fingerprint(analysis.survey), analysis.fiducial):
        raise InputError(f"{source}: it is of another survey or other fiducial spectra. Simulate this configuration.")
    return stored.at(analysis.data.points)


def _print_summary(diagnosis: Diagnosis, convergence: Convergence, wavenumber: float) -> None:
    """Print a paragraph on each topic. The non-linear scales begin at the `wavenumber`, in 1/Mpc."""
    findings = {
        "Shape": _describe_shape(diagnosis),
        "Data": _describe_data(diagnosis),
        "Non-linear": _describe_nonlinear(diagnosis, wavenumber),
        "Convergence": _describe_convergence(convergence),
    }
    if diagnosis.simulated is not None:
        findings["Simulations"] = _describe_simulations(diagnosis, len(diagnosis.simulated))
    if diagnosis.underestimate:
        findings["Warning"] = diagnosis.underestimate

    for topic, text in findings.items():
        paragraph = fill(
            text,
            LINE_WIDTH,
            initial_indent=topic.ljust(TOPIC_WIDTH),
            subsequent_indent=TOPIC_WIDTH * " ",
            break_on_hyphens=False,
        )
        print(paragraph.replace("~", " "))


def _print_points(diagnosis: Diagnosis) -> None:
    """Print a table with a row for each point."""
    marginals = diagnosis.marginals
    columns = {
        "point": [diagnosis.name(k) for k in range(len(marginals))],
        "mean": [f"{marginal.mean:.3e}" for marginal in marginals],
        "sigma": [f"{marginal.std:.3e}" for marginal in marginals],
        "skewness": [f"{marginal.skewness:z.3f}" for marginal in marginals],
        "Gaussian off": [f"{error:.1%}" for error in diagnosis.gaussian_error],
        "needs exact": ["yes" if needed else "no" for needed in diagnosis.needs_exact],
        "non-linear": [f"{share:z.0%}" for share in diagnosis.nonlinear],
        "residual": [f"{sigmas:+z.2f}" for sigmas in diagnosis.significance],
    }
    if diagnosis.simulated is not None:
        columns["sqrt(n) KS"] = [f"{gap:.2f}" for gap in diagnosis.kolmogorov]
        columns["simulations"] = ["DISAGREE" if disagrees else "agree" for disagrees in _disagreeing(diagnosis)]
    print_table(columns)


def _describe_shape(diagnosis: Diagnosis) -> str:
    """Say which points are so far from a Gaussian that they need the exact likelihood."""
    needs_exact = diagnosis.needs_exact
    worst = int(diagnosis.gaussian_error.argmax())
    return (
        f"{needs_exact.sum()} of {len(needs_exact)} points need the exact likelihood{_where(diagnosis, needs_exact)}. "
        f"That is where the Gaussian is off by over {NOTICEABLE:.0%} of the density's peak. The worst is"
        f"{_tied_name(diagnosis, worst)}, with {diagnosis.gaussian_error[worst]:.1%}."
    )


def _describe_data(diagnosis: Diagnosis) -> str:
    """Say how far the measured values lie from what the fiducial spectra predict."""
    sigmas = np.abs(diagnosis.significance)
    worst = int(sigmas.argmax())
    return (
        f"{np.mean(sigmas < 1):.0%} of the points lie in their exact 68% interval, and {np.mean(sigmas < 2):.0%} "
        f"in their 95% interval. The furthest out is{_tied_name(diagnosis, worst)}, at "
        f"{diagnosis.significance[worst]:+.1f}~sigma. This is before any fit, calibration, B modes or additive term."
    )


def _describe_nonlinear(diagnosis: Diagnosis, wavenumber: float) -> str:
    """Say which points owe much of their signal to the scales beyond the `wavenumber`, in 1/Mpc."""
    is_nonlinear = np.abs(diagnosis.nonlinear) > NONLINEAR_SHARE
    text = (
        f"{is_nonlinear.sum()} of {len(is_nonlinear)} points owe over {NONLINEAR_SHARE:.0%} of their signal to "
        f"k~>~{wavenumber:.2f}/Mpc, where the field is not Gaussian{_where(diagnosis, is_nonlinear)}."
    )
    if is_nonlinear.any():
        text += " Those need a covariance that allows for it: the survey's own, or one with extra_covariance."

    # The table rounds the shares to whole per cent, so only a share that is still negative then needs explaining.
    if np.any(diagnosis.nonlinear.round(2) < 0):
        text += (
            f" A negative share, here down to {diagnosis.nonlinear.min():.0%}, is no error: a point weights the "
            "scales with alternating signs, so small ones can lower it. Only the size matters."
        )
    return text


def _describe_convergence(convergence: Convergence) -> str:
    """Say how much skewness the model may miss."""
    if isinstance(convergence, SkewnessBudget):
        return _describe_budget(convergence)

    # The paper's split is judged by how much the skewness moved in the last step of l_exact.
    advice = "Multipoles above l_exact are taken as Gaussian. Leave it out to include their skewness."
    steps = convergence.l_exact
    if len(steps) == 1:
        return advice
    change = np.abs(convergence.skewness[-1] - convergence.skewness[-2]).max()
    return f"From l_exact~=~{steps[-2]} to {steps[-1]}, a skewness still moves by {change:.3f}. {advice}"


def _describe_budget(budget: SkewnessBudget) -> str:
    """Say how much skewness the default split misses, and whether that is within its tolerance."""
    text = (
        f"With {budget.rank} exact modes for each redshift bin and the Wishart terms, a skewness is off by "
        f"at most about {budget.missing.max():.3f}, even at much steeper or flatter spectra."
    )
    if budget.converged:
        return f"{text} That meets the tolerance of {budget.tolerance:g}."
    return (
        f"{text} That is above the tolerance of {budget.tolerance:g}. The means and widths are unaffected; "
        "raise rank or max_rank to see whether your posterior is."
    )


def _describe_simulations(diagnosis: Diagnosis, skies: int) -> str:
    """Say whether the points have the same distributions in the model as on the simulated `skies`."""
    disagrees = _disagreeing(diagnosis)
    if not disagrees.any():
        return f"Every point agrees with the {skies} simulated skies."
    worst = int(diagnosis.kolmogorov.argmax())
    return (
        f"{disagrees.sum()} of {len(disagrees)} points DISAGREE with the {skies} simulated skies. "
        f"The worst is{_tied_name(diagnosis, worst)}."
    )


def _disagreeing(diagnosis: Diagnosis) -> Array:
    """Whether each point fails the Kolmogorov-Smirnov test against the simulations."""
    return diagnosis.kolmogorov >= diagnosis.kolmogorov_limit


def _tied_name(diagnosis: Diagnosis, k: int) -> str:
    """The name of point `k`, tied to the word before it. So the only lines that begin with a name are the table's."""
    return f" {diagnosis.name(k)}".replace(" ", "~")


def _where(diagnosis: Diagnosis, is_chosen: Array) -> str:
    """A clause that says how many of the chosen points there are of each kind, and on which scales they lie."""
    parts = []
    for name, kind in KINDS.items():
        points = list(compress(diagnosis.points, is_chosen & diagnosis.of_kind(name)))
        if points:
            parts.append(f"{len(points)}~of~{kind.symbol} at {_scales(points, diagnosis.unit)}")
    if not parts:
        return ""
    return f": {' and '.join(parts)}"


def _scales(points: list[Point], unit: str) -> str:
    """The range of multipoles that these `points` of one kind span, or else their range of angles in the `unit`."""
    if points[0].ell:
        lowest = min(point.ell[0] for point in points)
        highest = max(point.ell[1] for point in points)
        return f"l~=~{lowest:.4g}-{highest:.4g}"
    edges = np.array([point.theta_deg for point in points]) / degrees_per(unit)
    return f"{edges.min():.4g}-{edges.max():.4g}~{unit}"
