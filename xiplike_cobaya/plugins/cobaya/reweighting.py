"""The checks of Cobaya's ``post``, which reweights a chain that is already at hand.

Cobaya builds a model of the added likelihoods alone, so the theory sees no others. A ``post`` should therefore remove
and add again *all* of this package's likelihoods. In that model, the likelihood ``one`` swallows any parameter that
nothing else takes, and the chain's derived parameters are constants. The checks of an ordinary run thus see only a part
of a ``post``, and what is added is also held against the chain's own record:

- If the ``post`` adds ``CCLShear`` again, the theory keeps the chain's options, but for those that are written out. If
  the theory is removed too, a warning names the options that fall back to their defaults.
- If it changes the theory and keeps a likelihood, a warning says that this likelihood's χ² stays the old one.
- If it changes ``xi_chi2`` or a derived parameter of the theory, that parameter is computed again. A function of such a
  parameter is not, and a warning says what to remove and add.
- If it leaves a parameter that no likelihood takes, a warning names the parameter.
- If it adds data of another n(z) that would take the chain's ``A_IA``, ``dz_i`` or ``m_i``, it stops. It only warns if
  the old likelihood is removed. A new survey needs a ``sample`` of its own.
- If it adds data that the chain has already, a warning says that those data count twice.
"""

import inspect
import logging
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from cobaya.conventions import get_chi2_name
from cobaya.model import Model
from cobaya.tools import get_external_function, str_to_list

from ...analysis.inputs import Inputs
from ...analysis.overlap import quietly, repeated_points
from ...errors import InputError
from ...formats.read import read_nz
from ...formats.statistics import Wanted
from ...spectra.redshifts import same_galaxies
from ...spectra.tracers import TRACERS, Lens, Tracer, calibrations, prefixed
from .component import UNIT_LIKELIHOOD, own_components
from .invocation import Block, Post
from .record import is_ours, is_unset

logger = logging.getLogger(__name__)

BOOKKEEPING = {"checksums", "input_params", "output_params", "params", "renames", "speed", "stop_at_error", "version"}
"""Options in which Cobaya and this package keep their books. They are not compared."""
SAME_MODEL = {"emulate", "emulator_tolerance", "path"}
"""Options of a theory that do not change what it describes."""


class Reweighting:
    """A `post`, and the `model` that Cobaya has built for it. This package's likelihoods are of the class `base`."""

    def __init__(self, post: Post, model: Model, base: type) -> None:
        self._post = post
        self._model = model
        self._added: dict[str, Any] = {
            name: likelihood for name, likelihood in model.likelihood.items() if isinstance(likelihood, base)
        }
        """This package's likelihoods that the `post` adds."""
        self._classes = _recorded_classes(post, base)
        """The class of each of this package's likelihoods in the chain."""
        self._kept = self._only_ours(post.kept("likelihood"))
        """The options of this package's likelihoods that stay in the chain."""
        self._removed = self._only_ours(post.removed("likelihood"))
        """The options of this package's likelihoods that the `post` removes."""

    def check(self) -> None:
        """Have stale values computed again, and refuse or point out what else differs from a new run."""
        self._warn_of_theories()
        self._warn_of_lost_parameters()
        for name, likelihood in self._added.items():
            for earlier_name, earlier in self._earlier_inputs.items():
                has_same_sample = earlier.options.sample == likelihood.sample
                if has_same_sample and not repeated_points(earlier.whole, likelihood.inputs.whole):
                    self._check_galaxies(name, earlier_name)
        self._renew_derived()

    @property
    def kept(self) -> dict[str, Inputs]:
        """The inputs of this package's likelihoods that stay in the chain."""
        return {name: inputs for name, inputs in self._earlier_inputs.items() if name in self._kept}

    def _only_ours(self, likelihoods: Block) -> Block:
        return {name: options for name, options in likelihoods.items() if name in self._classes}

    @cached_property
    def _earlier_inputs(self) -> dict[str, Inputs]:
        """The inputs of this package's likelihoods in the chain, as far as their files are still there."""
        packages_path = self._model.info().get("packages_path") or self._post.record.get("packages_path")
        inputs = {}
        for name, likelihood_class in self._classes.items():
            options = self._post.recorded("likelihood")[name]
            likelihood = likelihood_class(options, name, packages_path=packages_path, initialize=False)
            try:
                with quietly():
                    inputs[name] = likelihood.read_inputs()
            except (InputError, OSError) as error:
                level = logging.WARNING if name in self._kept else logging.INFO
                logger.log(level, "The chain's %s cannot be compared with what is added (%s)", name, error)
        return inputs

    @cached_property
    def _theory_changes(self) -> dict[str, dict[str, tuple[Any, Any]]]:
        """For each of the chain's theories that is added again, the old and the new value of each changed option."""
        changes = {}
        for name in self._post.added("theory").keys() & self._post.recorded("theory").keys():
            defaults = self._model.theory[name].get_defaults()
            old = defaults | self._post.record["theory"][name]
            new = defaults | self._model.info()["theory"][name]
            changes[name] = _changed_options(old, new)
        return changes

    def _warn_of_theories(self) -> None:
        for name, changes in self._theory_changes.items():
            # An option that has changed without being written out has fallen back to its default.
            written = self._post.added("theory")[name]
            reset = [f"{key} was {old}, and is {new}" for key, (old, new) in changes.items() if key not in written]
            if reset:
                logger.warning(
                    "The added %s goes back to its defaults: %s. Write out those that are to stay as in the chain.",
                    name,
                    "; ".join(reset),
                )

            # Cobaya does not compute a kept likelihood again.
            changed_physics = changes.keys() - SAME_MODEL
            if changed_physics and self._kept:
                logger.warning(
                    "The theory's %s has changed, but χ² of %s stays that of the old theory. Remove and add that too.",
                    _listed(changed_physics),
                    _listed(self._kept),
                )

    def _warn_of_lost_parameters(self) -> None:
        """Warn of each parameter that a removed likelihood took, and that no likelihood takes now."""
        # Start from the parameters that the likelihood `one` has swallowed. A kept likelihood may still take some of
        # them, and an added likelihood may ask for some.
        unused = set(self._model.likelihood[UNIT_LIKELIHOOD].input_params) - self._frozen
        for name in self._post.kept("likelihood"):
            unused -= self._taken_by(name)
        for name, likelihood in self._model.likelihood.items():
            if name != UNIT_LIKELIHOOD:
                unused -= likelihood.input_params_extra

        for name in self._removed:
            lost = unused & self._taken_by(name)
            if lost:
                logger.warning(
                    "No likelihood takes %s any more, so that stays in the chain with no effect. The removed %s took "
                    "it. If it is still to count, give the added one the same sample, additive and statistics.",
                    _listed(lost),
                    name,
                )

    def _check_galaxies(self, name: str, earlier_name: str) -> None:
        """Check that an added likelihood describes the same galaxies as an earlier one whose parameters it takes.

        The two likelihoods have the same `sample`, but other data.
        """
        added = self._added[name]
        earlier = self._earlier_inputs[earlier_name]
        for spin in set(earlier.data.spins) & set(added.inputs.data.spins):
            shared = _possible_parameters(added.sample, [spin]) & set(self._model.input_params)
            if not shared:
                continue

            # The galaxies are known only by their n(z).
            tracer = TRACERS[spin]
            old_nz = _redshifts(tracer, earlier, self._post.record)
            new_nz = _redshifts(tracer, added.inputs, self._model.info())
            cause = f"{name} takes {_listed(shared)}, which the chain has for the {tracer.plural} of {earlier_name}"
            remedy = "give it a name with the option sample, and fix its own parameters, as in sample: des, des_m_1: 0"
            if all(map(same_galaxies, old_nz, new_nz)):
                logger.info("%s. If its galaxies are others, %s.", cause, remedy)
            elif earlier_name in self._kept:
                raise InputError(f"{cause}. But their n(z) differ, so {remedy}.")
            else:
                logger.warning("%s. But their n(z) differ. If it is another survey, %s.", cause, remedy)

    def _renew_derived(self) -> None:
        """Have the chain's outdated derived parameters computed again, and warn of those that cannot be.

        Cobaya overwrites a chain's values only for the model's `output_params`, which lack the frozen parameters.
        """
        outdated = self._outdated()
        our_theories = [
            theory for theory in self._model.theory.values() if type(theory).__module__.startswith("xiplike_cobaya")
        ]
        components = [*self._added.values(), *our_theories]

        # A frozen parameter can be made an output again, if just one of this package's components provides it.
        stale = set()
        for name in sorted(outdated & self._frozen):
            providers = [component for component in components if name in component.get_can_provide_params()]
            if len(providers) == 1:
                providers[0].output_params.append(name)
                self._model.output_params.append(name)
            else:
                stale.add(name)

        stale |= self._stale_through_functions(outdated)
        if stale:
            logger.warning(
                "Cobaya keeps old values for the derived %s. List that under remove: params, and under add: params "
                "what is to be computed anew.",
                _listed(stale),
            )

    def _stale_through_functions(self, outdated: set[str]) -> set[str]:
        """The derived parameters that stay wrong as functions of the `outdated` ones, and their arguments to blame.

        A function stays wrong if it is frozen itself. It also stays wrong if an outdated argument is frozen, since a
        function sees the chain's old value even of a parameter that is computed again.
        """
        parameters = self._post.kept("params") | self._post.added("params")
        arguments_of = {name: _arguments(options.get("derived")) for name, options in parameters.items()}

        # A function of an outdated parameter is outdated too, and so on until no further function follows.
        stale: set[str] = set()
        while True:
            following = {name for name, arguments in arguments_of.items() if arguments & outdated} - outdated
            if not following:
                return stale
            outdated = outdated | following
            for name in following:
                old_arguments = arguments_of[name] & outdated & self._frozen
                if name in self._frozen or old_arguments:
                    stale |= {name, *old_arguments}

    def _outdated(self) -> set[str]:
        """The derived parameters that the removed likelihoods and the changed theories gave to the chain."""
        # A sample's χ² is outdated unless a kept likelihood has the same sample.
        kept_chi2 = {prefixed(options.get("sample"), "xi_chi2") for options in self._kept.values()}
        removed_chi2 = {prefixed(options.get("sample"), "xi_chi2") for options in self._removed.values()}
        outdated = removed_chi2 - kept_chi2

        # Cobaya has a χ² for each likelihood, and for each type of likelihood.
        for name, options in self._removed.items():
            outdated.update(options.get("output_params") or ())
            outdated.add(get_chi2_name(name))
            types = str_to_list(options.get("type")) or ()
            outdated.update(get_chi2_name(type_name) for type_name in types)

        for name, changes in self._theory_changes.items():
            if changes.keys() - SAME_MODEL:
                outdated.update(self._post.recorded("theory")[name].get("output_params") or ())
        return outdated

    @cached_property
    def _frozen(self) -> set[str]:
        """The chain's *frozen* parameters: the derived ones that Cobaya does not compute again.

        The model has each of them as a constant whose value is NaN.
        """
        constants = self._model.parameterization.constant_params()
        return {name for name, value in constants.items() if np.isnan(value)}

    def _taken_by(self, name: str) -> set[str]:
        """The parameters that the chain's likelihood of this `name` takes."""
        options = self._post.recorded("likelihood")[name]
        if "input_params" in options or name not in self._classes:
            return set(options.get("input_params") or _arguments(options.get("external")))

        # The record of an earlier `post` does not list the parameters, so they follow from the likelihood's options.
        statistics = Wanted.of(options.get("statistics"))
        spins = [spin for spin in TRACERS if statistics.has(spin)]
        return _possible_parameters(options.get("sample"), spins) | _arguments(options.get("additive"))


def _recorded_classes(post: Post, base: type) -> dict[str, Any]:
    """The class of each likelihood in the chain's record that is a `base`, whether it is named or given as a class."""
    classes = own_components(post.record, "likelihood", base)
    for name, options in post.recorded("likelihood").items():
        external = options.get("external")
        if isinstance(external, type) and issubclass(external, base):
            classes[name] = external
    return classes


def _changed_options(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The old and the new value of each option that differs between the `old` and the `new` options."""
    changes = {}
    for key in {**old, **new}:
        if key in BOOKKEEPING:
            continue
        old_value: Any = None if is_unset(old.get(key)) else old[key]
        new_value: Any = None if is_unset(new.get(key)) else new[key]
        if not np.array_equal(old_value, new_value):
            changes[key] = (old_value, new_value)
    return changes


def _possible_parameters(sample: str | None, spins: Iterable[int]) -> set[str]:
    """All the parameters that a `sample`'s galaxies of these `spins` could have."""
    tracers = [TRACERS[spin] for spin in spins]
    names = {name for name, (tracer, _) in calibrations(sample).items() if tracer in tracers}
    for tracer in tracers:
        names.update(tracer.possible(sample))
    return names


def _redshifts(tracer: type[Tracer], inputs: Inputs, info: Mapping[str, Any]) -> Any:
    """The n(z) of each of a likelihood's bins of this `tracer`, or an empty tuple if they are not known.

    They are the n(z) that the data file of the `inputs` states, or else those that a theory in Cobaya's input `info`
    gives to the likelihood's sample.
    """
    stated = getattr(inputs.whole, tracer.option)
    if stated:
        return stated

    for options in (info.get("theory") or {}).values():
        if not is_ours(options):
            continue

        # The option is one file, or a file for each sample. The sample None stands for all that are not named.
        path = options.get(tracer.option)
        if isinstance(path, Mapping):
            path = path.get(inputs.options.sample, path.get(None))
        if not path:
            continue
        try:
            with quietly():
                return read_nz(path, grid=options.get("nz_grid"), lenses=tracer is Lens)
        except InputError:  # the chain's file is gone
            return ()
    return ()


def _arguments(function: Any) -> set[str]:
    """The names of the arguments of a `function`, which may be given as text. Anything but a function has none."""
    if isinstance(function, str):
        function = get_external_function(function)
    if not callable(function):
        return set()
    return set(inspect.signature(function).parameters)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names))
