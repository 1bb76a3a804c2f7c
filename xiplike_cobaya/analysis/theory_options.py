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
    """The options of theory.yaml, with the `recipe` and the user's `physics` that are made from them.

    Unlike in that file, `alignments` is None unless the user or a ready-made likelihood sets it.
    """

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
        self._check_emulator_options()

    def _check_emulator_options(self) -> None:
        if self.emulate not in (True, False, None):
            raise InputError(f"emulate is {self.emulate!r}: give true or false.")
        if self.emulate and self.external:
            raise InputError("emulate needs the theory's own cosmology. Leave it out, or set transfer: camb.")
        tolerance = self.emulator_tolerance
        is_positive = isinstance(tolerance, int | float) and tolerance > 0
        if tolerance is not None and not is_positive:
            raise InputError(f"emulator_tolerance is {tolerance!r}: give a δᵀC⁻¹δ above 0, such as 0.002.")

    @classmethod
    def names(cls) -> list[str]:
        """The names of the options, as they are written in YAML."""
        return [option.name for option in fields(cls) if option.init]

    @property
    def external(self) -> bool:
        """Whether the matter power comes from another theory."""
        return self.transfer == "cobaya"

    def following(self, published: Mapping[str, Any]) -> Self:
        """These options with the alignments of a `published` analysis, unless the user has chosen the alignments.

        A ready-made likelihood's parameters need its model of alignments. The rest of its model is left to the user.
        """
        needs_tatt = published.get("alignments") == "tatt" and self.alignments is None
        return replace(self, alignments="tatt") if needs_tatt else self

    def compare_with(self, published: Sequence[Mapping[str, Any]]) -> None:
        """Log each option in which the run departs from the `published` analyses of its ready-made likelihoods.

        The message is a warning if the option has its default, and so may have been forgotten. It is no warning if
        another published analysis has that default, since one run cannot follow both analyses.
        """
        settings = []
        for model in published:
            for setting in model.items():
                if setting not in settings:
                    settings.append(setting)

        for name, published_value in settings:
            value = getattr(self.recipe, name)
            is_up_to_other_theory = self.external and name in ("nonlinear", "massive_neutrinos")
            if value == published_value or is_up_to_other_theory:
                continue

            # The alignments cannot be forgotten, since `following` sets them unless the user does.
            is_default = value == getattr(Recipe, name)
            is_published_too = (name, value) in settings
            may_be_forgotten = is_default and not is_published_too and name != "alignments"
            logger.log(
                logging.WARNING if may_be_forgotten else logging.INFO,
                "A likelihood's published analysis has %s: %s, and this run has %s. Set that option to redo it.",
                name,
                published_value,
                value,
            )

    def check_suited(self, spins: Collection[int], sees_wiggles: bool) -> None:
        """Check that the options suit a run whose tracers have these `spins`.

        `sees_wiggles` says whether any likelihood of the run may see the baryons' wiggles in the spectra.
        """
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
