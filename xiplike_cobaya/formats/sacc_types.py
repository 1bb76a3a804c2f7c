"""SACC's names for the statistics. Most have a long name, which says what is measured, and a short one by spins."""

from typing import Any

from ..sky.points import LENS_WITH_SOURCE, SPINS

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
LONG_NAMES = {kind: name for name, kind in DATA_TYPES.items()}
SHORT_TYPES = {"xi_plus_re": "plus", "xi_minus_re": "minus", "xi_0e": "gamma_t", "xi_e0": "gamma_t", "xi_00": "w"}
SHORT_TYPES |= {"cl_ee": "cl_ee", "cl_bb": "cl_bb", "cl_0e": "cl_ne", "cl_e0": "cl_ne", "cl_00": "cl_nn"}
UNKNOWN_TYPE = "Unknown data_type"
"""How sacc warns of a name that the format does not list."""
QUANTITIES = {2: "galaxy_shear", 0: "galaxy_density"}
"""Of the tracers, by their spin."""
LENS_FIRST = "lens_first"
"""The tag of a γ_t or a cl_ne whose short type has shown that its first tracer is the lens."""


def lengthen_types(content: Any) -> None:
    """Give the points of galaxies their long type, in place, unless the file has that statistic under both names."""
    long_types = set(content.get_data_types())
    for point in content.data:
        kind = SHORT_TYPES.get(point.data_type)
        if kind is None or LONG_NAMES[kind] in long_types or len(point.tracers) != 2:
            continue
        names = point.tracers[::-1] if point.data_type.endswith("_e0") else point.tracers
        if all(_is_of_galaxies(content.tracers.get(name), spin) for name, spin in zip(names, SPINS[kind], strict=True)):
            point.data_type, point.tracers = LONG_NAMES[kind], names
            first = getattr(content.tracers.get(names[0]), "quantity", None)
            if SPINS[kind] == LENS_WITH_SOURCE and (kind == "gamma_t" or first != QUANTITIES[2]):
                point.tags[LENS_FIRST] = True


def _is_of_galaxies(tracer: Any, spin: int) -> bool:
    """The short types also serve the CMB, the convergence and clusters. Spin 0 alone says too little of a tracer."""
    quantity = getattr(tracer, "quantity", None) or "generic"
    if quantity != "generic":
        return quantity in QUANTITIES.values()
    return spin == 2 or hasattr(tracer, "nz")
