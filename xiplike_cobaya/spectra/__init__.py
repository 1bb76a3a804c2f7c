"""Parameters and n(z) to spectra, for one point or a batch. Start reading at `lightcone`, `tracers` and `galaxies`.

The modules share these words:

- The line of sight is divided into *cells* in redshift. The *nodes* are the few multipoles at which spectra are
  computed, and between which they are interpolated.
- A *tracer* is one redshift bin of sources or of lenses, and its *field* is the sources' shear or the lenses' density.
- A field is a sum of *terms*, such as a lens bin's own density and its magnification. A term's *kernel* says how
  strongly the term follows the matter in each cell.
- A *recipe* holds the options that say how the matter power is computed.
- *Resolved* parameters are complete: every quantity of the cosmology has a value, in one of its forms.
- A *batch* is many points in parameter space at once, one to a *row*. An array ``[..., k]`` has the batch's axis in the
  place of the dots, if there is one.
"""
