"""The public `Mask`: the sky's mask, which can also be read from a file."""

from typing import Self

from ..files import PathLike, existing, named
from ..sky import mask
from . import fits, healpix, healsparse, moc


class Mask(mask.Mask):
    """Non-negative weights on a full HEALPix map in RING order. UNSEEN pixels count as zero."""

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        nside: int | None = None,
        ordering: str | None = None,
        column: str | None = None,
    ) -> Self:
        """The mask in a HEALPix FITS, MOC or healsparse file, averaged onto `nside` if that is given.

        For HEALPix files, `column` picks the map, and `ordering` is "ring" or "nested" if the header is silent.
        """
        path = existing(path)
        if nside is not None:
            mask.require_nside(nside)
        with named(path), fits.open_fits(path) as extensions:
            if healsparse.is_healsparse(extensions):
                found = cls(healsparse.read_weights(path, nside))
            elif moc.is_moc(extensions):
                found = cls(moc.read_coverage(extensions, nside))
            else:
                found = cls(healpix.read_weights(extensions, ordering, column))
        return found if nside in (None, found.nside) else found.resampled(nside)
