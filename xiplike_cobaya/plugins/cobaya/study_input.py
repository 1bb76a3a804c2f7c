"""A `cobaya-run` YAML as the commands take it that evaluate its posterior very often, and the folder of their work."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from cobaya import mpi
from cobaya.input import update_info
from cobaya.parameterization import Parameterization
from cobaya.tools import deepcopy_where_possible
from filelock import Timeout

from ...errors import InputError
from ...files import PathLike, locked
from ...spectra.parameters import AMPLITUDES, COSMOLOGY
from .component import own_components
from .configuration import Config
from .likelihoods import XiLikelihood
from .theory import CCLShear

logger = logging.getLogger(__name__)

MODEL_BLOCKS = ("params", "prior", "theory", "likelihood", "auto_params", "packages_path", "stop_at_error")
LOCK, MARK = "xiplike.lock", "xiplike.txt"


def quick_model(info: Mapping[str, Any], *, must_sample: bool = True) -> dict[str, Any]:
    """The model of Cobaya's input `info`, with its theory emulated if that is slow."""
    if mpi.more_than_one_process():
        raise InputError("this command uses the cores of one machine by itself. Run it without mpirun.")
    model = {block: deepcopy_where_possible(info[block]) for block in MODEL_BLOCKS if block in info}
    if not own_components(model, "likelihood", XiLikelihood):
        raise InputError("the YAML has no ξ± likelihood of xiplike_cobaya. See yaml/paper_exact.yaml.")
    layout = Parameterization(update_info(model).get("params") or {}, ignore_unused_sampled=True)
    if must_sample and not layout.sampled_params():
        raise InputError("the YAML samples no parameter, so there is no posterior to compare. Give one a prior.")
    _emulate(model, {*COSMOLOGY} & layout.input_params().keys() - layout.constant_params().keys())
    return model


def folder_for(command: str, config: Config, info: Mapping[str, Any], given: PathLike | None) -> Path:
    """Unless one is `given`, it is the YAML's `output` or else its own name, followed by the `command`."""
    if given is not None:
        return Path(given).expanduser()
    prefix = info.get("output") or (not isinstance(config, Mapping) and Path(config).stem)
    if not prefix:
        raise InputError("a dictionary without `output` names no place for the chains. Give a folder.")
    return Path(f"{Path(prefix)}_{command}").expanduser()


@contextmanager
def claiming(folder: Path) -> Iterator[None]:
    """For this process alone. A folder that holds another's files is refused, since some might be overwritten."""
    if not (folder / MARK).exists() and any(folder.glob("[!.]*")):
        raise InputError(f"{folder} holds files that are not from this command. Choose another with --chains.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARK).write_text("The command xiplike keeps its work in this folder.\n", encoding="utf-8")
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / LOCK, 0))
        except Timeout:
            raise InputError(f"another run is using {folder}. Wait for it, or choose another with --chains.") from None
        yield


def _emulate(info: dict[str, Any], varying: set[str]) -> None:
    """An amplitude alone is splined, and is fast without an emulator."""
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
