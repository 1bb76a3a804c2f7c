"""`xiplike covariance`: the data with their whole covariance, in a file for any other code."""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..analysis.analysis import Analysis
from ..analysis.covariance import widening
from ..arrays import Array
from ..errors import InputError
from ..files import PathLike
from ..formats.write import ENDINGS, WRITERS, format_of_name, write_measurement
from ..plots import require_plot_type
from ..plots.covariance import plot_terms
from ..plugins.cobaya.configuration import Configuration, input_of
from ..plugins.cobaya.planned import planned_filters, planning
from ..plugins.cobaya.record import files_in
from . import numbered, print_table
from .planning import add_point_flags, planned_points

logger = logging.getLogger(__name__)

SACC_IN_COSMOSIS = (
    "For CosmoSIS, write a 2pt file (.fits): its sacc_like takes SACC's arcminutes for the radians of its theory."
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes, with either likelihood; it needs no `data`")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a 2pt file (.fits), .sacc, or text (.csv)")
    parser.add_argument("--format", choices=WRITERS, help="if the output's name does not tell it")
    parser.add_argument("--plot", type=Path, help="of the terms (default: the output's name with .png)")
    parser.add_argument("-p", "--packages-path", help="where cobaya-install has put the surveys' files")
    add_point_flags(parser)


def run(options: Namespace) -> None:
    form, plot = options.format or _format(options.output), options.plot or options.output.with_suffix(".png")
    require_plot_type(plot)
    written = input_of(options.config, options.packages_path)
    with planning(written, planned_filters(**planned_points(options, written))) as (info, planned):
        configurations = Configuration.each(info)
        read = [
            options.config,
            *files_in(info),
            *(f.file for c in configurations for f in c.likelihood.inputs.options.data),
        ]
        for number in range(len(configurations)):
            _require_unread([numbered(options.output, number), numbered(plot, number)], read)
        for number, one in enumerate(configurations):
            print(f"\n{one.name}: {len(one.analysis.data)} point(s) after the cuts")
            cov = _write(one.analysis, numbered(options.output, number), form, planned=one.name in planned)
            _report(one.analysis, cov, numbered(plot, number))


def _format(path: Path) -> str:
    if (form := format_of_name(path)) is None:
        raise InputError(f"{path}: its name tells no format. End it in {', '.join(ENDINGS)}, or give --format.")
    return form


def _require_unread(outputs: list[Path], read: list[PathLike]) -> None:
    for path in outputs:
        if path.expanduser().resolve() in {Path(one).expanduser().resolve() for one in read}:
            raise InputError(f"{path} is one of the YAML's own files, and would be lost. Choose another name.")


def _write(analysis: Analysis, path: Path, form: str, *, planned: bool) -> Array:
    """A `planned` survey gets the fiducial mean as its values."""
    measured, cov = analysis.measurement, analysis.gaussian().residuals.cov
    notes = [f"The covariance is the sum of: {', '.join(_terms(analysis, cov))}."]
    if planned:
        measured = replace(measured, values=analysis.prediction.mean(analysis.fiducial))
        notes.append("The values are no data, but the mean at the fiducial.")
    write_measurement(path, replace(measured, cov=cov), comment="\n".join(notes), format=form)
    print(f"Wrote {path}, as {form}.", *notes)
    if form == "sacc":
        print(SACC_IN_COSMOSIS)
    if form != "text" and measured.estimator == "pseudo_cl":
        logger.warning("These points were measured on maps. Other codes predict pair counts, whose mean differs.")
    return cov


def _terms(analysis: Analysis, cov: Array) -> Mapping[str, Array]:
    first = "given_covariance" if analysis.inputs.covariance == "data" else "gaussian_field"
    return {first: cov - sum(analysis.extra_terms.values()), **analysis.extra_terms}


def _report(analysis: Analysis, cov: Array, plot: Path) -> None:
    terms, signal = _terms(analysis, cov), analysis.prediction.signal(analysis.fiducial)
    totals = np.cumsum(list(terms.values()), axis=0)
    factors = [f"{widening(signal, totals[0], total):.2f}" for total in totals]
    print_table({"term": list(terms), "the amplitude's σ, up to this term": factors})
    plot_terms(analysis.data.points, terms, plot)
    print(f"Wrote {plot}")
    if warning := analysis.underestimate(cov):
        logger.warning("%s", warning)
