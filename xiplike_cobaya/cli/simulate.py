"""``xiplike simulate``: simulate the data vector on many skies, on all cores or over MPI's processes.

The skies are simulated in batches, and the file is saved after each batch. So a run that is killed can go on.
"""

import os
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
from cobaya import mpi

from ..analysis.analysis import Analysis, survey_fingerprint
from ..bars import progress_bar
from ..errors import InputError
from ..formats.simulations import Simulations, read_simulations, write_simulations
from ..plugins.cobaya.configuration import Configuration, input_of
from ..sky.simulate import Simulator
from ..threads import available_cores
from .flags import add_packages_flag, add_seed_flag

SKIES_A_WORKER = 16
"""A batch has at least this many skies for each thread of each process."""
MOST_BATCHES = 200
"""A long run has larger batches, so that it writes its whole file only about this many times."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes; its fiducial spectra are simulated")
    parser.add_argument(
        "-n", type=int, default=1000, help="the number of skies that the file is to hold (default: %(default)s)"
    )
    add_packages_flag(parser)
    add_seed_flag(parser, "the simulated skies")
    parser.add_argument("--workers", type=int, help="the threads of each process (default: all cores, or 1 under MPI)")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="the .npz file to write; if it exists, it is extended"
    )


def run(options: Namespace) -> None:
    if options.n < 1 or (options.workers or 1) < 1:
        raise InputError("-n and --workers must be at least 1.")
    processes = _count_processes()
    rank = mpi.get_mpi_rank() or 0
    is_main = rank == 0

    # The YAML's own `covariance` is not read, since it may be the very file that is to be written.
    info = input_of(options.config, options.packages_path)
    analysis = Configuration(info, covariance="auto").analysis
    points = analysis.data.points
    done = _done_so_far(options.output, analysis, options.seed)
    simulator = Simulator(analysis.survey, points, done.cl, options.seed)  # a file goes on with its own spectra
    mpi.sync_processes()

    workers = options.workers
    if not workers:
        workers = available_cores() if processes == 1 else 1
    batch_size = max(SKIES_A_WORKER * workers * processes, options.n // MOST_BATCHES)

    # Each process simulates its share of a batch. The main process gathers the shares, and saves the file.
    label = "Simulating" if is_main else None
    with progress_bar(label, total=options.n, initial=len(done.xi), unit="skies") as progress:
        for start in range(len(done.xi), options.n, batch_size):
            batch = np.arange(start, min(start + batch_size, options.n))
            my_skies = np.array_split(batch, processes)[rank].tolist()
            shares = mpi.gather(list(simulator.realisations(my_skies, workers=workers)))
            if is_main:
                new_rows = [row for share in shares for row in share]
                done = replace(done, xi=np.vstack([done.xi, *new_rows]))
                write_simulations(options.output, done)
                progress.update(len(done.xi) - start)
    if is_main:
        print(f"{options.output} holds {len(done.xi)} realisations of {len(points)} points")


def _count_processes() -> int:
    """The number of MPI's processes, which is 1 without MPI."""
    processes = max(mpi.get_mpi_size(), 1)
    if processes == 1:
        # MPICH and Open MPI each say in a variable of their own how many processes they have started.
        started = os.environ.get("PMI_SIZE") or os.environ.get("OMPI_COMM_WORLD_SIZE")
        if started and int(started) > 1:
            raise InputError(
                'this runs under MPI, but mpi4py does not see it. Run pip install ".[mpi]" in the checkout.'
            )
    return processes


def _done_so_far(path: Path, analysis: Analysis, seed: int) -> Simulations:
    """The simulations in the file `path`, which must be of this `analysis` and `seed`. A new file has none."""
    points = analysis.data.points
    fiducial = analysis.fiducial
    fingerprint = survey_fingerprint(analysis.survey)
    if not path.exists():
        return Simulations(points, np.empty((0, len(points))), fiducial, seed, fingerprint)

    stored = read_simulations(path)
    if not (stored.matches(fingerprint, fiducial) and stored.seed == seed and stored.points == points):
        raise InputError(f"{path} holds simulations of another set-up or seed. Choose another name.")
    return stored
