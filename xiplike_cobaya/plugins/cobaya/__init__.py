"""The package's likelihoods, theory and sampler as Cobaya knows them, and the `Posterior` of a Cobaya YAML.

Cobaya calls each likelihood and each theory of a run a *component*, and all of them together a *model*. It sets the
components up from its *input*, which is the YAML as a dictionary and is called ``info`` in the code. In this folder,
"our" likelihoods are those of ξ± and its relatives, the subclasses of ``XiLikelihood``. Start reading at
``likelihoods.py`` and ``posterior.py``.

**One point under Cobaya.** Cobaya hands the cosmology to the theory, together with the alignments and the shifts of
the galaxy sample that has no name. A likelihood gets the parameters of its lenses and of its named ``sample``, and
passes them on to the theory. Each likelihood makes one ``Request`` for spectra through its ``Client``, and a
`TracerTheory` answers.

- ``likelihoods.py`` has `XiExact` and `XiGaussian`, ``releases.py`` the ready-made likelihoods, and ``ratios.py`` the
  shear ratios of DES Y3.
- ``client.py`` is the likelihood's side of a request, and ``protocol.py`` the theory's side. ``released_names.py``
  translates a request to and from Cobaya's named requirements.
- ``theory.py`` has `CCLShear`. It and its slow stages, in ``stages.py`` and ``external.py``, call
  ``analysis/theory.py`` for each point. ``offers.py`` decides what it offers to other packages' likelihoods.
- ``component.py`` holds what the components share, and ``priors.py`` reads the blocks ``params`` and ``prior``.

**A batch of points.** A `Posterior` lets Cobaya set the components up, and a ``Pipeline`` then calls
``analysis/theory.py`` for a whole ``Batch`` of points. Every other component, ours too, is a ``Step`` that finds the
batch where Cobaya keeps its current point. A step that is ``batched`` gets all the rows at once, and any other step
gets one row at a time.

The data are an argument of the last step: our likelihoods find their ``Dataset`` in the batch. So a posterior made by
``with_data`` shares all the components. ``varied`` lets Cobaya set the components up anew, and
``spectra/emulator/reuse.py`` decides whether the old emulator still serves.

- ``posterior.py`` has the `Posterior`, and ``pickling.py`` sends it to another process.
- ``steps.py`` turns the components into steps, and ``assembly.py`` puts them into a pipeline. ``steps.py`` is the only
  place that reads Cobaya's private order of the components.
- ``changes.py`` merges a variation into the input, and ``inheritance.py`` hands the emulator and the data on to the
  new components.
- ``sampler.py`` offers the package's own sampler to ``cobaya-run``.

**Checks on a run.** Cobaya tells a component nothing of the chain that a ``post`` works on. ``invocation.py`` reads
the chain's input from the variables of Cobaya's running ``post``, and warns if a new Cobaya has renamed them. In the
same way it reads the theory's ``alignments``, on which a release's defaults depend.

- ``record.py`` makes the record that a resumed run must match, and ``older_records.py`` holds the hashes that earlier
  releases wrote.
- ``reweighting.py`` compares a ``post`` with the record of its chain.
- ``one_cosmology.py`` compares the shear's cosmology with that of CAMB or CLASS, which ``boltzmann_settings.py`` reads.
- ``agreement.py`` warns of sampled parameters that have no effect.

**The commands.** ``configuration.py`` connects the theory and one likelihood without a run, for ``xiplike check`` and
for CosmoSIS. ``impact.py``, ``forecast.py`` and ``variations.py`` turn a YAML into what the studies take, with the help
of ``study_input.py`` and, for a survey without data, ``planned.py``.
"""
