"""SACC's names for the statistics, which it calls *data types*.

Most statistics have a long name, which says what is measured. ξ⁺ and ξ⁻ are ``galaxy_shear_xi_plus`` and
``galaxy_shear_xi_minus``, γ_t is ``galaxy_shearDensity_xi_t``, and w is ``galaxy_density_xi``.

The short names give only the spins. ``xi_plus_re`` and ``xi_minus_re`` are read as ξ⁺ and ξ⁻, ``xi_0e`` and ``xi_e0``
as γ_t, and ``xi_00`` as w, unless the file has that statistic under its long name too. Their tracers must be galaxies.
That means the quantity ``galaxy_shear`` or ``galaxy_density``, or else a generic tracer, which needs an n(z) if it is a
lens.
"""

from typing import Any

from ..sky.points import SPINS
from .statistics import LENS_SPIN, SOURCE_SPIN, is_lens_with_source

DATA_TYPES = {
    "galaxy_shear_xi_plus": "plus",
    "galaxy_shear_xi_minus": "minus",
    "galaxy_shearDensity_xi_t": "gamma_t",
    "galaxy_density_xi": "w",
    "galaxy_shear_cosebi_ee": "cosebis",
    "galaxy_shear_cosebi_bb": "cosebis_b",
    "galaxy_shear_bandpower_ee": "band_powers",  # the format has no name for KiDS's
    "galaxy_shear_bandpower_bb": "band_powers_b",
    "galaxy_shear_cl_ee": "cl_ee",
    "galaxy_shear_cl_bb": "cl_bb",
    "galaxy_shearDensity_cl_e": "cl_ne",
    "galaxy_density_cl": "cl_nn",
}
"""The kind that each long name stands for."""
LONG_NAMES = {kind: name for name, kind in DATA_TYPES.items()}
SHORT_TYPES = {
    "xi_plus_re": "plus",
    "xi_minus_re": "minus",
    "xi_0e": "gamma_t",
    "xi_e0": "gamma_t",
    "xi_00": "w",
    "cl_ee": "cl_ee",
    "cl_bb": "cl_bb",
    "cl_0e": "cl_ne",
    "cl_e0": "cl_ne",
    "cl_00": "cl_nn",
}
"""The kind that each short name stands for. In these names, 0 is a field of spin 0, and e and b are of spin 2."""
UNKNOWN_TYPE = "Unknown data_type"
"""The start of sacc's warning of a name that the format does not list."""
QUANTITIES = {SOURCE_SPIN: "galaxy_shear", LENS_SPIN: "galaxy_density"}
"""The `quantity` of a tracer of galaxies, by its spin."""
LENS_FIRST = "lens_first"
"""The tag of a γ_t or a cl_ne whose short type has shown that its first tracer is the lens."""


def lengthen_types(content: Any) -> None:
    """Give the points of galaxies their long type, in place, unless the file has that statistic under both names."""
    held_types = set(content.get_data_types())
    for point in content.data:
        kind = SHORT_TYPES.get(point.data_type)
        if kind is None or LONG_NAMES[kind] in held_types or len(point.tracers) != 2:
            continue

        # Put a lens before a source, which a type like xi_e0 has the other way round.
        names = point.tracers[::-1] if point.data_type.endswith("_e0") else point.tracers
        tracers = [content.tracers.get(name) for name in names]
        if not all(_is_of_galaxies(tracer, spin) for tracer, spin in zip(tracers, SPINS[kind], strict=True)):
            continue
        point.data_type = LONG_NAMES[kind]
        point.tracers = names

        # Record that order. A spectrum's order is not trusted if the supposed lens has the quantity of a shear.
        first_is_shear = getattr(tracers[0], "quantity", None) == QUANTITIES[SOURCE_SPIN]
        if is_lens_with_source(kind) and (kind == "gamma_t" or not first_is_shear):
            point.tags[LENS_FIRST] = True


def _is_of_galaxies(tracer: Any, spin: int) -> bool:
    """Say whether a tracer is of galaxies, since the short types also serve the CMB, the convergence and clusters."""
    quantity = getattr(tracer, "quantity", None) or "generic"
    if quantity != "generic":
        return quantity in QUANTITIES.values()
    return spin == SOURCE_SPIN or hasattr(tracer, "nz")  # spin 0 alone says too little
