# HSC Y3 cosmic shear under the published Gaussian likelihood.
#   cobaya-install yaml/hsc_y3_gaussian.yaml -p packages
#   cobaya-run yaml/hsc_y3_gaussian.yaml -p packages

output: chains/hsc_y3_gaussian   # the names of the chain's files begin with this

# The likelihood brings the survey's data, covariance, n(z), scale cuts and noise, and a stand-in for its footprint. It
# also brings the nuisance parameters with their priors.
likelihood:
  xiplike_cobaya.HSCY3Gaussian:
    path:   # a folder with a local copy of the files, in the place of the download
  # The survey samples A_s, and reweights its chain by sigma8 / A_s to a prior that is flat in sigma8. S8 mixes far
  # better, and this term restores that prior. It stands here because Cobaya's block `prior` takes no derived parameter.
  flat_in_sigma8:
    type: prior   # so that the evidence takes this term as a part of the prior
    external: 'lambda A_s, sigma8, S8: np.log(sigma8 / S8) if 5e-10 < A_s < 1e-8 else -np.inf'

# The theory turns the parameters into spectra, with the published model.
theory:
  xiplike_cobaya.CCLShear:   # n(z) comes with the likelihood
    alignments: tatt
    nonlinear: hmcode2016
    accuracy: 0.5   # CAMB's accuracy is lowered to save time, which shear alone allows
    emulate: true   # train an emulator of the matter power on the priors below, to save calls of CAMB
    # The fiducial spectra are fixed, and the likelihood is set up at them. This is the cosmology of the mocks behind
    # the covariance (Takahashi et al. 2017).
    fiducial: {sigma8: 0.82, Omega_m: 0.279, Omega_b: 0.046, h: 0.7, n_s: 0.97}

# The cosmological priors are those of Li et al. (2023). A Markov chain would start at `ref`, with steps of about
# `proposal`.
params:
  S8: {prior: {min: 0.5, max: 1.1}, ref: {dist: norm, loc: 0.77, scale: 0.01}, proposal: 0.02, latex: S_8}
  Omega_m: {prior: {min: 0.1, max: 0.7}, ref: {min: 0.24, max: 0.3}, proposal: 0.04, latex: \Omega_m}
  omega_b: {prior: {min: 0.02, max: 0.025}, proposal: 0.001, latex: \omega_b}
  h: {prior: {min: 0.62, max: 0.8}, ref: {min: 0.66, max: 0.74}, proposal: 0.04, latex: h}
  n_s: {prior: {min: 0.87, max: 1.07}, ref: {min: 0.93, max: 1.0}, proposal: 0.05, latex: n_s}
  m_nu: 0.06
  A_bary: {prior: {min: 2, max: 3.13}, ref: {min: 2.2, max: 2.8}, proposal: 0.3, latex: 'A_\mathrm{bary}'}
  # These have no prior, so they are derived from the others.
  A_s: {latex: A_s}
  sigma8: {latex: \sigma_8}

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
