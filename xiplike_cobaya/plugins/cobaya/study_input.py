"""The input of the commands that evaluate a posterior very often, such as `impact`, `vary` and `coverage`.

Each of these commands takes only the model from a `cobaya-run` YAML, turns the model's emulator on, and keeps its work
in a folder.
"""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cobaya import mpi
from cobaya.input import update_info
from cobaya.parameterization import Parameterization
from cobaya.tools import deepcopy_where_possible

from ...errors import InputError
from ...files import PathLike
from ...spectra.parameters import AMPLITUDES, COSMOLOGY
from ...studies.folder import locking
from .component import own_components
from .configuration import Config
from .likelihoods import XiLikelihood
from .theory import CCLShear

logger = logging.getLogger(__name__)

MODEL_BLOCKS = ("params", "prior", "theory", "likelihood", "auto_params", "packages_path", "stop_at_error")
"""The parts of Cobaya's input that these commands use. The sampler and the output are their own."""
LOCK = "xiplike.lock"
"""The file that a command locks while it works in a folder."""
MARK = "xiplike.txt"
"""The file that marks a folder as one of these commands'."""


def quick_model(info: Mapping[str, Any], *, must_sample: bool = True) -> dict[str, Any]:
    """Copy the MODEL_BLOCKS of Cobaya's input `info`, and turn the emulator on if the theory would be slow."""
    if mpi.more_than_one_process():
        raise InputError("this command uses the cores of one machine by itself. Run it without mpirun.")
    model = {block: deepcopy_where_possible(info[block]) for block in MODEL_BLOCKS if block in info}
    if not own_components(model, "likelihood", XiLikelihood):
        raise InputError("the YAML has no ξ± likelihood of xiplike_cobaya. See yaml/paper_exact.yaml.")

    # The components' defaults may bring parameters of their own.
    params = update_info(model).get("params") or {}
    parameterization = Parameterization(params, ignore_unused_sampled=True)
    if must_sample and not parameterization.sampled_params():
        raise InputError("the YAML samples no parameter, so there is no posterior to compare. Give one a prior.")

    varying = parameterization.input_params().keys() - parameterization.constant_params().keys()
    _turn_emulator_on(model, varying.intersection(COSMOLOGY))
    return model


def _turn_emulator_on(info: dict[str, Any], varying: set[str]) -> None:
    """Set ``emulate: true`` if these `varying` cosmological parameters call for it, unless the user has chosen."""
    # If an amplitude alone varies, the matter power is splined, and is fast without an emulator.
    if len(varying) <= 1 and varying <= set(AMPLITUDES):
        return
    for name in own_components(info, "theory", CCLShear):
        options = info["theory"][name] or {}
        if options.get("transfer") == "cobaya":
            logger.warning("The matter power is another theory's, which cannot be emulated. This may take hours.")
        elif options.get("emulate") is False:
            logger.warning("The theory has emulate: false, so this may take hours. Leave that out to take minutes.")
        elif options.get("emulate") is None:
            logger.info("Emulating the matter power, since it varies with %s.", ", ".join(sorted(varying)))
            info["theory"][name] = {**options, "emulate": True}


def folder_for(command: str, config: Config, info: Mapping[str, Any], given: PathLike | None) -> Path:
    """The folder for a `command`'s work.

    Unless a folder is `given`, its name is the YAML's `output`, or else the YAML file's name, followed by the command.
    """
    if given is not None:
        return Path(given).expanduser()
    prefix = info.get("output")
    if not prefix and not isinstance(config, Mapping):
        prefix = Path(config).stem
    if not prefix:
        raise InputError("a dictionary without `output` names no place for the chains. Give a folder.")
    return Path(f"{Path(prefix)}_{command}").expanduser()


@contextmanager
def claiming(folder: Path) -> Iterator[None]:
    """Keep the `folder` for this process alone. One that holds other files is refused, as they might be overwritten."""
    is_marked = (folder / MARK).exists()
    if not is_marked and any(folder.glob("[!.]*")):  # hidden files do not count
        raise InputError(f"{folder} holds files that are not from this command. Choose another with --chains.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARK).write_text("The command xiplike keeps its work in this folder.\n", encoding="utf-8")
    with locking(folder, LOCK):
        yield
