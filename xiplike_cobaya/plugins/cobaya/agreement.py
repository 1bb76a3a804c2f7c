"""A warning of sampled parameters that do not reach the prediction, because the cuts drop their redshift bin.

Such a bin, and each parameter that acts on it alone, is called *idle* here.
"""

import logging
from collections.abc import Collection, Mapping

from cobaya.model import Model

from ...analysis.galaxy_samples import used_bins
from ...analysis.inputs import Inputs
from ...spectra.tracers import MOST_BINS, TRACERS
from .component import UNIT_LIKELIHOOD
from .priors import families_of

logger = logging.getLogger(__name__)


def warn_of_idle_bins(model: Model, ours: Mapping[str, Inputs], additive: Collection[str]) -> None:
    """Name the sampled parameters that act only on bins which the likelihoods `ours` do not use.

    `additive` lists the parameters of those likelihoods' additive terms, which have an effect whatever their names.
    """
    idle = _idle_parameters(ours.values()) - set(additive)
    other_likelihoods = [like for name, like in model.likelihood.items() if name not in (*ours, UNIT_LIKELIHOOD)]
    taken = set()
    for component in model.components:
        if component.get_name() != UNIT_LIKELIHOOD:
            taken.update(component.input_params)

    # A sampled parameter may reach a component under its own name, or through a function of it.
    without_effect = []
    for name, family in families_of(model.parameterization).items():
        reached = family & taken
        if not reached or not reached <= idle:
            continue
        if not any(component in other_likelihoods for component in model.sampled_dependence[name]):
            without_effect.append(name)

    if without_effect:
        logger.warning(
            "Sampling %s has no effect on the likelihood, since no point that the cuts keep is of that bin. Leave it "
            "out or fix it, unless a prior ties it to other parameters.",
            ", ".join(without_effect),
        )


def _idle_parameters(likelihoods: Collection[Inputs]) -> set[str]:
    """The names of all the galaxies' parameters that would act on no point of these `likelihoods`."""
    points_by_sample: dict[str | None, list] = {}
    for inputs in likelihoods:
        points_by_sample.setdefault(inputs.options.sample, []).extend(inputs.data.points)

    idle = set()
    for sample, points in points_by_sample.items():
        for spin, used in used_bins(points).items():
            tracer = TRACERS[spin]
            unused = set(range(1, MOST_BINS + 1)) - set(used)
            for parameter in (*tracer.declared, tracer.calibration):
                # A parameter that all bins share is idle only if no bin is used.
                if parameter is not None and (parameter.per_bin or not used):
                    idle |= {parameter.called(number, sample) for number in unused}
    return idle
