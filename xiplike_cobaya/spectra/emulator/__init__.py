"""An emulator of the matter power on the light cone, trained for one run. Start reading at `training`.

Its modules share these words:

- The *true theory* is the whole calculation, with CCL and CAMB. A *training point* is a cosmology at which the true
  theory has been computed.
- The *domain* is the box of cosmologies that the run's priors allow. A *position* is a place in that box, scaled so
  that the box is a unit cube. The *coordinates* of a position are what the interpolation sees of it.
- A *slow* parameter needs a new Boltzmann solution, and a *fast* one does not. The *members* of a *group* of points
  have the same slow parameters, so one solution serves them all.
- The *widened posterior* is the run's posterior with errors that are 2.5 times too large. The emulator's *coverage*
  is the share of the widened posterior in which it answers.
- *Candidates* are the positions among which the next training points are chosen.
"""
