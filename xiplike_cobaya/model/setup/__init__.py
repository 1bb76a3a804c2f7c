"""The set-up: what runs once for a survey, to find the exact modes and to tabulate the rest.

This is a map of one model's life, from the options to an evaluation.

**The options.** ``Options.parse`` checks what the YAML says, and ``Inputs.read`` opens the files. ``Analysis`` adds the
fiducial spectra and builds the likelihoods. All three are in ``analysis/``.

**The groups.** The set-up does not work on each pair of redshift bins, since many pairs are observed alike.

- A *field* is the shear or the density of one redshift bin.
- A *group* holds the fields of one spin and one mask. Shear on one mask is one group.
- A *filter* is what a point measures, such as ξ⁺ in one angular bin. It gives the point's kernels for E and B modes,
  its label and its axis.
- A *channel* is one filter between two groups. Points that differ only in their redshift bins share a channel.
- A *pairing* holds all the channels between two groups, or within one. ``density/`` calls their points a *sector*.

**The set-up.** ``problem.py`` collects the input, and ``split.py`` runs these steps on it:

1. ``scales.py`` divides the multipoles into large scales, where the masks are treated in full, and small scales, which
   have a closed form. ``aliasing.py`` warns of what that division leaves out.
2. ``modes.py`` finds the leading modes of the large-scale field, and refines the modes for the kernels. ``field.py``
   applies the field's covariance to a vector, and ``subspace.py`` holds the algebra of the modes.
3. ``traces.py`` tabulates the points' covariance for each pair of the bands of ``model/bands.py``. It does so with
   random vectors, whose scatter ``luck.py`` lessens. ``skewness.py`` estimates the skewness at several spectra.
4. ``rank.py`` tries each rank in turn. ``wisharts.py`` makes the Wishart terms for what a rank leaves. It uses both
   estimates of step 3, and the classes of modes in ``parities.py``.

The paper's split has a first step of its own. It looks at the reference spectra alone, and has no Wishart terms. A
Gaussian likelihood needs only the table of the covariance, which ``model/covariance.py`` gets by itself.

A survey's own covariance and any further terms are not among the inputs of the set-up. ``model/reconciliation.py``
matches the finished model to them.

**An evaluation** is put together in ``model/assembly.py``:

1. ``model/prediction.py`` turns the spectra into band coefficients and into the mean. The mean comes from the windows
   of the masks or of a file, in ``model/windows.py``.
2. The coefficients are summed with the set-up's tables, which gives the three terms of ``density/terms.py``.
3. ``Distribution`` chooses how to turn the terms into a density. It tries to reach a saddlepoint from the start that
   ``density/anchor.py`` keeps, and else finds the saddlepoint with ``density/saddlepoint.py``.
   ``density/normalisation.py`` adds the density's constant.

**The checks.** The simulator shares only the kernels and the transforms with the model. The tests' ``oracle.py``,
``field_oracle.py``, ``cap_oracle.py``, ``band_oracle.py`` and ``full_rank.py`` share nothing with the model. That is
what makes them checks.
"""
