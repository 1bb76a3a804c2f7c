"""``xiplike covariance``: write the data with their whole covariance, in a file for any other code.

The whole covariance is a sum of *terms*. The first term is the data file's covariance or else that of a Gaussian field,
and the option ``extra_covariance`` adds the others. The command also shows how much each term matters.
"""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from .flags import add_packages_flag
from .output import numbered, print_table
from .planning import add_point_flags, planned_points

logger = logging.getLogger(__name__)

SACC_IN_COSMOSIS = (
    "For CosmoSIS, write a 2pt file (.fits): its sacc_like takes SACC's arcminutes for the radians of its theory."
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes, with either likelihood; it needs no `data`")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="the file to write: 2pt (.fits), SACC (.sacc) or text (.csv)"
    )
    parser.add_argument("--format", choices=WRITERS, help="the format of the output, if its name does not tell it")
    parser.add_argument(
        "--plot", type=Path, help="the figure of the covariance's terms (default: the output's name with .png)"
    )
    add_packages_flag(parser)
    add_point_flags(parser)


def run(options: Namespace) -> None:
    file_format = options.format or _format_of(options.output)
    plot = options.plot or options.output.with_suffix(".png")
    require_plot_type(plot)
    written = input_of(options.config, options.packages_path)
    filters = planned_filters(**planned_points(options, written))

    with planning(written, filters) as (info, planned_names):
        configurations = Configuration.each(info)

        # Before anything is written, make sure that no output takes the place of an input.
        inputs = _input_files(options.config, info, configurations)
        for number in range(len(configurations)):
            _require_no_input(numbered(options.output, number), inputs)
            _require_no_input(numbered(plot, number), inputs)

        # Each likelihood gets a file and a figure of its own.
        for number, configuration in enumerate(configurations):
            analysis = configuration.analysis
            print(f"\n{configuration.name}: {len(analysis.data)} point(s) after the cuts")
            is_planned = configuration.name in planned_names
            cov = _write(analysis, numbered(options.output, number), file_format, is_planned=is_planned)
            _report(analysis, cov, numbered(plot, number))


def _format_of(path: Path) -> str:
    file_format = format_of_name(path)
    if file_format is None:
        raise InputError(f"{path}: its name tells no format. End it in {', '.join(ENDINGS)}, or give --format.")
    return file_format


def _input_files(config: PathLike, info: Mapping[str, Any], configurations: Sequence[Configuration]) -> set[Path]:
    """The YAML itself, every file that it names, and the data files, which a ready-made likelihood does not name."""
    files = [config, *files_in(info)]
    for configuration in configurations:
        files += [data.file for data in configuration.likelihood.inputs.options.data]
    return {Path(file).expanduser().resolve() for file in files}


def _require_no_input(output: Path, inputs: set[Path]) -> None:
    if output.expanduser().resolve() in inputs:
        raise InputError(f"{output} is one of the YAML's own files, and would be lost. Choose another name.")


def _write(analysis: Analysis, path: Path, file_format: str, *, is_planned: bool) -> Array:
    """Write the data with their whole covariance, and return that covariance.

    A planned survey has no data, so its values are the mean at the fiducial.
    """
    measurement = analysis.measurement
    cov = analysis.gaussian().residuals.cov
    notes = [f"The covariance is the sum of: {', '.join(_terms(analysis, cov))}."]
    if is_planned:
        measurement = replace(measurement, values=analysis.prediction.mean(analysis.fiducial))
        notes.append("The values are no data, but the mean at the fiducial.")
    write_measurement(path, replace(measurement, cov=cov), comment="\n".join(notes), format=file_format)
    print(f"Wrote {path}, as {file_format}.", *notes)

    # Say where another code would misread the file.
    if file_format == "sacc":
        print(SACC_IN_COSMOSIS)
    if file_format != "text" and measurement.estimator == "pseudo_cl":
        logger.warning("These points were measured on maps. Other codes predict pair counts, whose mean differs.")
    return cov


def _terms(analysis: Analysis, cov: Array) -> Mapping[str, Array]:
    """The terms whose sum is the whole covariance `cov`, by name."""
    first_name = "given_covariance" if analysis.inputs.covariance == "data" else "gaussian_field"
    first_term = cov - sum(analysis.extra_terms.values())
    return {first_name: first_term, **analysis.extra_terms}


def _report(analysis: Analysis, cov: Array, plot: Path) -> None:
    """Print by how much the terms widen the error on the signal's amplitude, as each is added in turn. Draw them."""
    terms = _terms(analysis, cov)
    signal = analysis.prediction.signal(analysis.fiducial)
    partial_sums = np.cumsum(list(terms.values()), axis=0)
    widenings = [widening(signal, partial_sums[0], partial_sum) for partial_sum in partial_sums]
    print_table({"term": list(terms), "the amplitude's σ, up to this term": [f"{factor:.2f}" for factor in widenings]})

    plot_terms(analysis.data.points, terms, plot)
    print(f"Wrote {plot}")

    warning = analysis.underestimate(cov)
    if warning:
        logger.warning("%s", warning)
