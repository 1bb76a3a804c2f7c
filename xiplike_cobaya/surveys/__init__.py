"""The public releases of surveys, each described in one short module.

A *release* is a published data vector, with all that is needed to analyse it as its authors did. Every ``Release`` in
a module of this folder gets two ready-made likelihoods, such as ``DESY3Exact`` and ``DESY3Gaussian``. Their names join
the public interface by themselves, and ``plugins/cobaya/releases.py`` makes their classes.

No release uses its survey's own mask. Every footprint is a *stand-in*, which the option ``mask`` replaces. A stand-in
is either a round cap or an outline from a third party. Where an outline has another area than the survey, the density
of the galaxies is scaled to match.
"""

from importlib import import_module
from pkgutil import iter_modules

from .release import Release

FORMS = ("Exact", "Gaussian")
"""The two forms of a release's likelihood. The name of each class ends in its form."""


def _releases() -> list[Release]:
    """Every release that a module of this folder describes."""
    releases = []
    for entry in iter_modules(__path__):
        module = import_module(f"{__name__}.{entry.name}")
        releases += [value for value in vars(module).values() if isinstance(value, Release)]
    return releases


READY_MADE = {release.name + form: (release, form) for release in _releases() for form in FORMS}
"""The release and the form of each ready-made likelihood, by the name of its class."""
