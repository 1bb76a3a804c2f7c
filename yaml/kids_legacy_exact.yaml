# KiDS-Legacy's COSEBIs under the exact likelihood.
#   cobaya-install yaml/kids_legacy_exact.yaml -p packages
#   cobaya-run yaml/kids_legacy_exact.yaml -p packages

output: chains/kids_legacy_exact   # the names of the chain's files begin with this

# The likelihood brings the survey's data, covariance, n(z), scale cuts and noise, and a stand-in for its footprint. It
# also brings the nuisance parameters with their priors.
likelihood:
  xiplike_cobaya.KiDSLegacyExact:
    path:   # a folder with a local copy of the files, in the place of the download

# The theory turns the parameters into spectra, with the published model.
theory:
  xiplike_cobaya.CCLShear:   # n(z) comes with the data
    nonlinear: hmcode2020
    accuracy: 0.5   # CAMB's accuracy is lowered to save time, which shear alone allows
    emulate: true   # train an emulator of the matter power on the priors below, to save calls of CAMB
    # The fiducial spectra are fixed, and the likelihood is set up at them.
    fiducial: {S8: 0.8, omega_c: 0.1157, omega_b: 0.02233, h: 0.6898, n_s: 0.969, log10_T_AGN: 7.8, A_IA: 5.74}

# The cosmological priors are those of Wright et al. (2025). A Markov chain would start at `ref`, with steps of about
# `proposal`.
params:
  S8: {prior: {min: 0.5, max: 1.0}, ref: {dist: norm, loc: 0.81, scale: 0.01}, proposal: 0.015, latex: S_8}
  omega_c: {prior: {min: 0.051, max: 0.255}, ref: {min: 0.1, max: 0.15}, proposal: 0.02, latex: \omega_c}
  omega_b: {prior: {min: 0.019, max: 0.026}, proposal: 0.002, latex: \omega_b}
  h: {prior: {min: 0.64, max: 0.82}, ref: {min: 0.68, max: 0.76}, proposal: 0.04, latex: h}
  n_s: {prior: {min: 0.84, max: 1.1}, ref: {min: 0.92, max: 1.0}, proposal: 0.04, latex: n_s}
  m_nu: 0.06
  log10_T_AGN:
    {prior: {min: 7.3, max: 8.3}, ref: {min: 7.5, max: 7.9}, proposal: 0.2, latex: '\log_{10} T_\mathrm{AGN}'}
  # These have no prior, so they are derived from the others.
  Omega_m: {latex: \Omega_m}
  sigma8: {latex: \sigma_8}

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
