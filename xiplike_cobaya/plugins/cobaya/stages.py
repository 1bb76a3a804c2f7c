"""The slow steps of `CCLShear`, each a Cobaya theory of its own, so that a sampler repeats only what has changed.

Such a *stage* takes some of the cosmological parameters. Cobaya keeps its last results, and computes it again only if
one of those parameters, or an earlier stage, has changed. The last stage gives the *light cone*: the distances, the
growth and the matter power along the line of sight. `CCLShear` then projects the light cone into spectra.

- Usually a `TransferStage` is followed by a `PowerStage`.
- With ``emulate: true``, one `EmulatedStage` does the work of both.
- With ``transfer: cobaya``, the one stage is that of `external.py`.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

from cobaya.theory import HelperTheory

from ...analysis.theory import Theory
from ...spectra import parameters
from ...spectra.lightcone import LightCone
from ...spectra.matter import Transfer
from ...spectra.tracers import Source
from .component import Rejecting
from .released_names import OURS
from .steps import current_batch


class Owner(Protocol):
    """What the stages need of the theory that they serve."""

    core: Theory

    def get_attr_list_with_helpers(self, attr: str) -> list[str]: ...


class Stage(Rejecting, HelperTheory):
    """One slow step of the theory `owner`. A subclass computes its `_result` from the cosmological parameters."""

    _speed_guess: ClassVar[float]
    """Roughly how many points it computes in a second. Cobaya orders the parameters by this until it has timed them."""

    def __init__(self, owner: Owner, name: str, timing: bool) -> None:
        super().__init__({"speed": self._speed_guess, "stop_at_error": True}, name, timing=timing)
        self._owner = owner

    @property
    def _core(self) -> Theory:
        return self._owner.core

    @property
    def _is_served(self) -> bool:
        """Whether a pipeline does this stage's work itself, for whole batches."""
        return not self._core.options.external

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        if self._core.needs_power:
            cosmology = self._core.cosmology(self.provider.params)
            state["result"] = self._result(cosmology)

    @abstractmethod
    def _result(self, cosmology: Mapping[str, float]) -> Any: ...


class FirstStage(Stage):
    """A stage that needs no other stage."""

    _borrowed: Sequence[str] = ()
    """The name of a parameter that this stage asks for and does not use, if it has no parameter of its own."""

    def initialize_with_params(self) -> None:
        """Cobaya refuses a component that depends on no parameter. So a stage that has none borrows one."""
        if self.input_params:
            self._borrowed = []
            return

        # A parameter of the next stage is the best choice, since a step in it is slow anyway.
        candidates = self._owner.get_attr_list_with_helpers("input_params")
        of_next_stage = [name for name in candidates if name in parameters.POWER]
        self._borrowed = (of_next_stage or candidates)[:1]

    def get_requirements(self) -> dict[str, Any]:
        return dict.fromkeys(self._borrowed)


class LightConeStage(Stage):
    """The last stage, which gives the matter power along the light cone and the derived parameters."""

    def get_can_provide_params(self) -> list[str]:
        names = ["S8", "sigma8", "Omega_m"]
        if self._core.recipe.transfer == "camb":
            names.append("A_s")
        return names

    def must_provide(self, **requirements: Any) -> Any:
        """Tell the core what other components ask for. `CCLShear` itself always asks, which says nothing of the run."""
        super().must_provide(**requirements)
        self._core.asked_for |= {name for name, options in requirements.items() if options != OURS}

    def get_shear_power(self) -> LightCone:
        """The light cone of the current batch, if the pipeline has computed it, and else that of the current point."""
        batch = current_batch(self.provider)
        if batch is None or batch.cone is None:
            return self.current_state["result"]
        return batch.cone

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        super()._compute(state, values)
        derived = state["derived"]
        if derived is None:
            return
        if "result" in state:
            of_light_cone = state["result"].derived
            derived.update({name: of_light_cone[name] for name in self.get_can_provide_params()})
        else:
            # A run of distance probes alone has no light cone, but may still ask for Ω_m.
            derived["Omega_m"] = self._core.expansion(self.provider.params).omega_m


class TransferStage(FirstStage):
    """Computes the background and the transfer function, which is the Boltzmann code's solution."""

    _speed_guess = 2

    def get_can_support_params(self) -> tuple[str, ...]:
        return parameters.TRANSFER

    def get_shear_transfer(self) -> Transfer:
        return self.current_state["result"]

    def _result(self, cosmology: Mapping[str, float]) -> Transfer:
        return self._core.cosmologies.transfer(cosmology)


class PowerStage(LightConeStage):
    """Applies the amplitude, the tilt and the non-linear model to the transfer function."""

    _speed_guess = 20

    def get_can_support_params(self) -> tuple[str, ...]:
        """It also takes those parameters of a user's function `power` that are not cosmological."""
        of_function = [name for name in self._core.physics.of_power if name not in parameters.COSMOLOGY]
        return (*parameters.POWER, *of_function)

    def get_requirements(self) -> dict[str, Any]:
        return {"shear_transfer": {}}

    def _result(self, cosmology: Mapping[str, float]) -> LightCone:
        return self._core.cosmologies.at(cosmology, self.provider.get_shear_transfer())


class EmulatedStage(FirstStage, LightConeStage):
    """Does both of the slow steps at once, with the emulator wherever the emulator is sure of its answer.

    No step is slow then, and a chain mixes best if it moves all parameters together. Cobaya moves parameters together
    if they enter the same components. So this stage lists the galaxies' parameters too, and ignores them.
    """

    _speed_guess = 2000

    def get_can_support_params(self) -> tuple[str, ...]:
        return (*parameters.COSMOLOGY, *Source.possible(), *self._core.physics.parameters)

    def close(self, *args: Any) -> None:
        super().close(*args)
        cosmologies = self._core.cosmologies
        total = cosmologies.computed + cosmologies.emulated
        if total:
            self.log.info("This process needed the true theory at %d of its %d points.", cosmologies.computed, total)

    def _result(self, cosmology: Mapping[str, float]) -> LightCone:
        return self._core.cosmologies.at(cosmology)
