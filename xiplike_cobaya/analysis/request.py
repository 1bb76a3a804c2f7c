"""What a likelihood asks of a theory."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..arrays import Array
from ..sky.multipoles import ell_nodes
from ..spectra.galaxies import Spectra
from ..spectra.tracers import Lens, Source
from .galaxy_samples import Bins


@dataclass(frozen=True, eq=False)
class Request:
    """What one likelihood asks of a theory: the spectra up to `lmax` of fields with these `spins`, in a `sample`.

    `nz` and `lens_nz` are those of its data file, if any, and `published` is the model of its release, if it has one.
    For a spin in `used`, only the bins with those numbers matter. `observe` gives what the likelihood makes of
    spectra, in units of its errors. With it, an emulator need be no better than that likelihood can tell.
    """

    lmax: int
    spins: tuple[int, ...] = (Source.spin,)
    sample: str | None = None
    nz: Bins | None = None
    lens_nz: Bins | None = None
    published: Mapping[str, Any] = field(default_factory=dict)
    used: Mapping[int, Collection[int]] = field(default_factory=dict)
    observe: Callable[[Spectra], Array] | None = None

    @cached_property
    def ell(self) -> Array:
        """The multipoles of the spectra."""
        return ell_nodes(self.lmax, Lens.spin in self.spins)
