"""The slow steps of `CCLShear`, each a Cobaya theory of its own, so that a sampler repeats only what changed."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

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
    def __init__(self, owner: Owner, name: str, speed: float, timing: bool) -> None:
        super().__init__({"speed": speed, "stop_at_error": True}, name, timing=timing)
        self._owner = owner

    @property
    def _is_served(self) -> bool:
        """Whether a pipeline does this stage's work itself, for whole batches."""
        return not self._owner.core.options.external

    @property
    def _power_parameters(self) -> list[str]:
        """Those of a user's `power` that no other stage has."""
        return [name for name in self._owner.core.physics.of_power if name not in parameters.COSMOLOGY]

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        core = self._owner.core
        if core.needs_power:
            state["result"] = self._result(core.cosmology(self.provider.params))

    @abstractmethod
    def _result(self, cosmology: Mapping[str, float]) -> Any: ...


class FirstStage(Stage):
    """A stage that needs no other."""

    _borrowed: Sequence[str] = ()

    def initialize_with_params(self) -> None:
        # Cobaya refuses a component that depends on no parameter. So it borrows one, of the next stage if it can.
        others = sorted(self._owner.get_attr_list_with_helpers("input_params"), key=lambda p: p not in parameters.POWER)
        self._borrowed = [] if self.input_params else others[:1]

    def get_requirements(self) -> dict[str, Any]:
        return dict.fromkeys(self._borrowed)


class LightConeStage(Stage):
    """The last stage, which gives the matter power along the light cone and the derived parameters."""

    def get_can_provide_params(self) -> list[str]:
        return ["S8", "sigma8", "Omega_m", *(["A_s"] if self._owner.core.recipe.transfer == "camb" else [])]

    def must_provide(self, **requirements: Any) -> Any:
        super().must_provide(**requirements)
        self._owner.core.asked_for |= {name for name, options in requirements.items() if options != OURS}

    def get_shear_power(self) -> LightCone:
        batch = current_batch(self.provider)
        return self.current_state["result"] if batch is None or batch.cone is None else batch.cone

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        super()._compute(state, values)
        if state["derived"] is None:
            return
        if "result" in state:
            state["derived"].update({name: state["result"].derived[name] for name in self.get_can_provide_params()})
        else:
            state["derived"]["Omega_m"] = self._owner.core.expansion(self.provider.params).omega_m


class TransferStage(FirstStage):
    """The background and the Boltzmann solution."""

    def get_can_support_params(self) -> tuple[str, ...]:
        return parameters.TRANSFER

    def get_shear_transfer(self) -> Transfer:
        return self.current_state["result"]

    def _result(self, cosmology: Mapping[str, float]) -> Transfer:
        return self._owner.core.cosmologies.transfer(cosmology)


class PowerStage(LightConeStage):
    """Amplitude, tilt and collapse."""

    def get_can_support_params(self) -> tuple[str, ...]:
        return (*parameters.POWER, *self._power_parameters)

    def get_requirements(self) -> dict[str, Any]:
        return {"shear_transfer": {}}

    def _result(self, cosmology: Mapping[str, float]) -> LightCone:
        return self._owner.core.cosmologies.at(cosmology, self.provider.get_shear_transfer())


class EmulatedStage(FirstStage, LightConeStage):
    """Both of the slow steps at once, from the emulator where it is sure.

    No step is slow then, and a chain mixes best if it moves all parameters together. Cobaya does so for those that
    enter the same components, so this stage lists the galaxies' parameters too, and ignores them.
    """

    def get_can_support_params(self) -> tuple[str, ...]:
        return (*parameters.COSMOLOGY, *Source.possible(), *self._owner.core.physics.parameters)

    def close(self, *args: Any) -> None:
        super().close(*args)
        cosmologies = self._owner.core.cosmologies
        if total := cosmologies.computed + cosmologies.emulated:
            self.log.info("This process needed the true theory at %d of its %d points.", cosmologies.computed, total)

    def _result(self, cosmology: Mapping[str, float]) -> LightCone:
        return self._owner.core.cosmologies.at(cosmology)
