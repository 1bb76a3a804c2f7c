"""`xiplike check`: which of my bins need the exact likelihood? A few sentences, a table and a figure."""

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
from ..plugins.cobaya.configuration import Configuration
from ..sky.points import KINDS
from ..sky.simulate import simulate
from ..studies.check import NOTICEABLE, Convergence, Diagnosis, SkewnessBudget, diagnose
from . import numbered, print_table

FEW = 20
"""Up to this many points of the first likelihood are listed without --table."""
NONLINEAR = 0.1
"""The share of a point's signal from non-linear scales above which the summary counts it."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes")
    parser.add_argument("--table", action="store_true", help="list every point, however many there are")
    parser.add_argument("--simulations", metavar="N|FILE", help="a number to simulate, or `xiplike simulate`'s file")
    parser.add_argument("--seed", type=int, default=0, help="of those simulations (default: 0)")
    parser.add_argument("-o", "--output", type=Path, default=Path("check.png"), help="default: check.png")


def run(options: Namespace) -> int:
    """A likelihood that cannot be checked, such as a Gaussian without a mask, does not hold up the others."""
    require_plot_type(options.output)
    configurations, status = Configuration.each(options.config), 0
    for number, configuration in enumerate(configurations):
        try:
            simulated = _simulated(configuration.analysis, options.simulations, options.seed, number == 0)
            few = number == 0 and len(configuration.analysis.data) <= FEW
            _check(configuration, simulated, options.table or few, numbered(options.output, number))
        except InputError as error:
            if len(configurations) == 1:
                raise
            print(f"xiplike: {configuration.name} is not checked. {error}", file=sys.stderr)
            status = 1
    return status


def _check(configuration: Configuration, simulated: Array | None, table: bool, plot: Path) -> None:
    diagnosis, convergence = diagnose(configuration.analysis, configuration.universe, simulated)
    print(f"\n{configuration.name}: {len(diagnosis.points)} point(s), at the fiducial spectra\n")
    _print_summary(diagnosis, convergence, configuration.universe.nonlinear_wavenumber())
    print()
    if table:
        _print_points(diagnosis)
    else:
        print("Add --table to list every point.")
    plot_overview(diagnosis, convergence, plot)
    print(f"Wrote {plot}")


def _simulated(analysis: Analysis, source: str | None, seed: int, first: bool) -> Array | None:
    """A file is for the `first` likelihood, which is the one that `xiplike simulate` takes."""
    if source is None or not (first or source.isdecimal()):
        return None
    if source.isdecimal():
        return simulate(analysis.survey, analysis.data.points, analysis.fiducial, int(source), seed)
    stored = read_simulations(source)
    if not stored.matches(survey_fingerprint(analysis.survey), analysis.fiducial):
        raise InputError(f"{source}: it is of another survey or other fiducial spectra. Simulate this configuration.")
    return stored.at(analysis.data.points)


def _print_summary(diagnosis: Diagnosis, convergence: Convergence, wavenumber: float) -> None:
    """`wavenumber`, in 1/Mpc, is where the non-linear scales begin."""
    findings = {
        "Shape": _shape(diagnosis),
        "Data": _data(diagnosis),
        "Non-linear": _nonlinear(diagnosis, wavenumber),
        "Convergence": _convergence(convergence),
    }
    if diagnosis.simulated is not None:
        findings["Simulations"] = _simulations(diagnosis, len(diagnosis.simulated))
    if diagnosis.underestimate:
        findings["Warning"] = diagnosis.underestimate
    for topic, text in findings.items():
        lines = fill(text, 100, initial_indent=f"{topic:13}", subsequent_indent=13 * " ", break_on_hyphens=False)
        print(lines.replace("~", " "))  # a tilde is a space at which no line breaks


def _print_points(diagnosis: Diagnosis) -> None:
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
        columns["simulations"] = ["DISAGREE" if wrong else "agree" for wrong in _disagree(diagnosis)]
    print_table(columns)


def _shape(diagnosis: Diagnosis) -> str:
    needed, worst = diagnosis.needs_exact, int(diagnosis.gaussian_error.argmax())
    return (
        f"{needed.sum()} of {len(needed)} points need the exact likelihood{_where(diagnosis, needed)}. "
        f"That is where the Gaussian is off by over {NOTICEABLE:.0%} of the density's peak. The worst is"
        f"{_name(diagnosis, worst)}, with {diagnosis.gaussian_error[worst]:.1%}."
    )


def _data(diagnosis: Diagnosis) -> str:
    distance = np.abs(diagnosis.significance)
    worst = int(distance.argmax())
    return (
        f"{np.mean(distance < 1):.0%} of the points lie in their exact 68% interval, and {np.mean(distance < 2):.0%} "
        f"in their 95% interval. The furthest out is{_name(diagnosis, worst)}, at "
        f"{diagnosis.significance[worst]:+.1f}~sigma. This is before any fit, calibration, B modes or additive term."
    )


def _nonlinear(diagnosis: Diagnosis, wavenumber: float) -> str:
    large = np.abs(diagnosis.nonlinear) > NONLINEAR
    text = (
        f"{large.sum()} of {len(large)} points owe over {NONLINEAR:.0%} of their signal to k~>~{wavenumber:.2f}/Mpc, "
        f"where the field is not Gaussian{_where(diagnosis, large)}."
    )
    if large.any():
        text += " Those need a covariance that allows for it: the survey's own, or one with extra_covariance."
    if np.any(diagnosis.nonlinear.round(2) < 0):
        text += (
            f" A negative share, here down to {diagnosis.nonlinear.min():.0%}, is no error: a point weights the "
            "scales with alternating signs, so small ones can lower it. Only the size matters."
        )
    return text


def _convergence(convergence: Convergence) -> str:
    if not isinstance(convergence, SkewnessBudget):
        text = "Multipoles above l_exact are taken as Gaussian. Leave it out to include their skewness."
        if len(steps := convergence.l_exact) == 1:
            return text
        change = np.abs(convergence.skewness[-1] - convergence.skewness[-2]).max()
        return f"From l_exact~=~{steps[-2]} to {steps[-1]}, a skewness still moves by {change:.3f}. {text}"
    text = (
        f"With {convergence.rank} exact modes for each redshift bin and the Wishart terms, a skewness is off by "
        f"at most about {convergence.missing.max():.3f}, even at much steeper or flatter spectra."
    )
    if convergence.converged:
        return f"{text} That meets the tolerance of {convergence.tolerance:g}."
    return (
        f"{text} That is above the tolerance of {convergence.tolerance:g}. The means and widths are unaffected; "
        "raise rank or max_rank to see whether your posterior is."
    )


def _simulations(diagnosis: Diagnosis, n: int) -> str:
    wrong = _disagree(diagnosis)
    if not wrong.any():
        return f"Every point agrees with the {n} simulated skies."
    worst = _name(diagnosis, int(diagnosis.kolmogorov.argmax()))
    return f"{wrong.sum()} of {len(wrong)} points DISAGREE with the {n} simulated skies. The worst is{worst}."


def _disagree(diagnosis: Diagnosis) -> Array:
    return diagnosis.kolmogorov >= diagnosis.kolmogorov_limit


def _name(diagnosis: Diagnosis, k: int) -> str:
    """It is tied to the word before it, so that only the table's rows begin with a point's name."""
    return f" {diagnosis.name(k)}".replace(" ", "~")


def _where(diagnosis: Diagnosis, chosen: Array) -> str:
    """How many of the `chosen` points there are of each kind, and between which angles or multipoles."""
    parts = []
    for name, kind in KINDS.items():
        points = list(compress(diagnosis.points, chosen & diagnosis.of_kind(name)))
        if not points:
            continue
        if points[0].ell:
            where = f"l~=~{min(point.ell[0] for point in points):.4g}-{max(point.ell[1] for point in points):.4g}"
        else:
            edges = np.array([point.theta_deg for point in points]) / degrees_per(diagnosis.unit)
            where = f"{edges.min():.4g}-{edges.max():.4g}~{diagnosis.unit}"
        parts.append(f"{len(points)}~of~{kind.symbol} at {where}")
    return f": {' and '.join(parts)}" if parts else ""
