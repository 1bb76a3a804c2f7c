"""From a likelihood's options to its log-likelihood: data, cuts, noise and covariance, without any sampler.

A likelihood is made in three steps. `options` checks what the YAML says, `inputs` opens the files, and `analysis` adds
the fiducial spectra and builds the log-likelihood. `theory` computes the spectra that the likelihoods of a run ask for.
"""
