# DES Y3 cosmic shear as published, with its shear ratios, under the exact likelihood.
#   cobaya-install yaml/des_y3_published_exact.yaml -p packages
#   cobaya-run yaml/des_y3_published_exact.yaml -p packages

output: chains/des_y3_published_exact   # the names of the chain's files begin with this

# The likelihood brings the survey's data, covariance, n(z), scale cuts and noise, and a stand-in for its footprint. It
# also brings the nuisance parameters with their priors.
likelihood:
  xiplike_cobaya.DESY3PublishedExact:
    path:   # a folder with a local copy of the files, in the place of the download
  xiplike_cobaya.DESY3ShearRatios:   # the published result also rests on these nine ratios of γ_t
    path:
  # The survey samples A_s, but S8 mixes far better. This term restores the survey's prior, which is flat in A_s. It
  # stands here because Cobaya's block `prior` takes no derived parameter.
  flat_in_A_s:
    type: prior   # so that the evidence takes this term as a part of the prior
    external: 'lambda A_s, S8: np.log(A_s / 2e-9 / S8) if 5e-10 < A_s < 5e-9 else -np.inf'

# The theory turns the parameters into spectra, with the published model.
theory:
  xiplike_cobaya.CCLShear:   # n(z) comes with the data
    alignments: tatt
    nonlinear: halofit
    massive_neutrinos: 3
    accuracy: 0.5   # CAMB's accuracy is lowered to save time, which shear alone allows
    emulate: true   # train an emulator of the matter power on the priors below, to save calls of CAMB
    # The fiducial spectra are fixed, and the likelihood is set up at them.
    fiducial: {S8: 0.77, Omega_m: 0.3, Omega_b: 0.048, h: 0.69, n_s: 0.97, m_nu: 0.08}

# The cosmological priors are those of DES Y3. A Markov chain would start at `ref`, with steps of about `proposal`.
params:
  S8: {prior: {min: 0.5, max: 1.1}, ref: {dist: norm, loc: 0.78, scale: 0.01}, proposal: 0.02, latex: S_8}
  Omega_m: {prior: {min: 0.1, max: 0.9}, ref: {min: 0.26, max: 0.32}, proposal: 0.04, latex: \Omega_m}
  Omega_b: {prior: {min: 0.03, max: 0.07}, ref: {min: 0.04, max: 0.06}, proposal: 0.01, latex: \Omega_b}
  h: {prior: {min: 0.55, max: 0.91}, ref: {min: 0.68, max: 0.78}, proposal: 0.07, latex: h}
  n_s: {prior: {min: 0.87, max: 1.07}, ref: {min: 0.93, max: 1.0}, proposal: 0.05, latex: n_s}
  m_nu: {prior: {min: 0.056, max: 0.6}, ref: {min: 0.15, max: 0.4}, proposal: 0.15, latex: m_\nu}
  # These have no prior, so they are derived from the others.
  A_s: {latex: A_s}
  sigma8: {latex: \sigma_8}

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
