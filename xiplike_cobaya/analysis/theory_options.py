"""The theory's options, checked against each other and against the published analyses."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from ..errors import InputError
from ..spectra.matter import Recipe
from ..spectra.physics import Physics
from ..spectra.tracers import Lens, Source

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class TheoryOptions:
    """As in theory.yaml, except that `alignments` is None unless the user or a ready-made likelihood sets it."""

    nz: Any
    lens_nz: Any
    nz_grid: str | None
    fiducial: Any
    transfer: str
    nonlinear: str
    accuracy: float
    alignments: str | None
    alignment_pivot: float
    massive_neutrinos: int
    non_limber: bool
    rsd: bool
    emulate: bool | None
    emulator_tolerance: float | None
    power: Callable | None = None
    lensing_factor: Callable | None = None
    alignment_factor: Callable | None = None
    bias_factor: Callable | None = None
    recipe: Recipe = field(init=False)
    physics: Physics = field(init=False)

    def __post_init__(self) -> None:
        transfer = "camb" if self.external else self.transfer
        alignments = "nla" if self.alignments is None else self.alignments
        recipe = Recipe(
            transfer,
            self.nonlinear,
            self.accuracy,
            alignments,
            self.massive_neutrinos,
            self.non_limber,
            self.alignment_pivot,
        )
        recipe.require_distortions(self.rsd)
        object.__setattr__(self, "recipe", recipe)
        object.__setattr__(self, "physics", Physics.of(vars(self)))
        if self.emulate not in (True, False, None):
            raise InputError(f"emulate is {self.emulate!r}: give true or false.")
        if self.emulate and self.external:
            raise InputError("emulate needs the theory's own cosmology. Leave it out, or set transfer: camb.")
        tolerance = self.emulator_tolerance
        if not (tolerance is None or (isinstance(tolerance, int | float) and tolerance > 0)):
            raise InputError(f"emulator_tolerance is {tolerance!r}: give a δᵀC⁻¹δ above 0, such as 0.002.")

    @classmethod
    def names(cls) -> list[str]:
        return [one.name for one in fields(cls) if one.init]

    @property
    def external(self) -> bool:
        """Whether the matter power comes from another theory."""
        return self.transfer == "cobaya"

    def following(self, published: Mapping[str, Any]) -> Self:
        """A ready-made likelihood's parameters need its model of alignments. The rest of its model is the user's."""
        needs_tatt = published.get("alignments") == "tatt" and self.alignments is None
        return replace(self, alignments="tatt") if needs_tatt else self

    def compare_with(self, published: Sequence[Mapping[str, Any]]) -> None:
        """Say where the run departs from its releases' models.

        That is a warning if the option has its default, and so may have been forgotten. It is not if another release
        needs that value, since one run cannot follow both.
        """
        settings = dict.fromkeys(setting for model in published for setting in model.items())
        for name, value in settings:
            own, idle = getattr(self.recipe, name), self.external and name in ("nonlinear", "massive_neutrinos")
            if own != value and not idle:
                forgotten = own == getattr(Recipe, name) and (name, own) not in settings and name != "alignments"
                logger.log(
                    logging.WARNING if forgotten else logging.INFO,
                    "A likelihood's published analysis has %s: %s, and this run has %s. Set that option to redo it.",
                    *(name, value, own),
                )

    def check_suited(self, spins: Collection[int], sees_wiggles: bool) -> None:
        """For a run with tracers of these `spins`, in which a likelihood may see the baryons' wiggles."""
        if self.recipe.collapses_in_camb and self.nonlinear == "halofit" and not self.external:
            logger.info("With several massive neutrinos, halofit is CAMB's instead of CCL's.")
        if self.non_limber and Lens.spin not in spins:
            logger.warning("non_limber has no effect, since it is for lenses and no likelihood has any.")
        for option, kind in (("alignment_factor", Source), ("bias_factor", Lens)):
            if getattr(self, option) is not None and kind.spin not in spins:
                raise InputError(f"{option} has no effect, since no likelihood has {kind.plural}. Leave it out.")
        if sees_wiggles and self.transfer == "camb" and self.accuracy < 1:
            logger.warning(
                "With accuracy: %g, CAMB's baryon wiggles are off by up to several per cent, and scatter too much for "
                "an emulator. Lenses see them, so set accuracy: 1.",
                self.accuracy,
            )
