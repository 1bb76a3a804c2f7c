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

    - `nz` and `lens_nz` are the n(z) in the likelihood's data file, if the file has any.
    - `published` holds the theory's options in the published analysis, for a ready-made likelihood.
    - `used` gives, for a spin, the numbers of the only bins that matter. For a spin that it lacks, all bins matter.
    - `observe` turns spectra into what the likelihood makes of them, in units of its errors. With this function, an
      emulator need be no better than the likelihood can tell.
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
        """The multipoles at which the theory gives the spectra."""
        return ell_nodes(self.lmax, lenses=Lens.spin in self.spins)
