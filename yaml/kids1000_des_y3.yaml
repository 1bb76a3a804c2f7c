# KiDS-1000 with DES Y3: one cosmology with the priors and the model of KiDS, and nuisance parameters for each survey.
# The footprints are taken as independent, though they overlap a little. For the exact likelihood, write Exact for
# Gaussian, or run xiplike impact.
#   cobaya-install yaml/kids1000_des_y3.yaml -p packages
#   cobaya-run yaml/kids1000_des_y3.yaml -p packages

output: chains/kids1000_des_y3   # the names of the chain's files begin with this

# Each likelihood brings its survey's data, covariance, n(z), scale cuts and noise.
likelihood:
  xiplike_cobaya.KiDS1000Gaussian:   # it has no sample, so its parameters are the plain A_IA, dz_1, ...
  xiplike_cobaya.DESY3Gaussian:
    sample: des   # it brings des_A_IA, des_dz_1, des_m_1, ..., with the published priors

# The theory turns the parameters into spectra, with the model of KiDS.
theory:
  xiplike_cobaya.CCLShear:   # n(z) comes with the data
    nonlinear: hmcode2016
    accuracy: 0.5   # CAMB's accuracy is lowered to save time, which shear alone allows
    emulate: true   # train an emulator of the matter power on the priors below, to save calls of CAMB
    # The fiducial spectra are fixed, and the likelihood is set up at them. These values are fitted to the spectra at
    # which the collaboration computed its covariance, and match those spectra to 0.4% rms.
    fiducial:
      S8: 0.7724
      omega_c: 0.1235
      omega_b: 0.0225
      h: 0.6807
      n_s: 0.8911
      A_bary: 3.13
      A_IA: 1.0
      dz_1: -0.0017
      dz_2: 0.0053
      dz_3: -0.0289
      dz_4: -0.0232
      dz_5: -0.0052

# The priors are those of Asgari et al. (2021). A Markov chain would start at `ref`, with steps of about `proposal`.
params:
  S8: {prior: {min: 0.1, max: 1.3}, ref: {dist: norm, loc: 0.765, scale: 0.01}, proposal: 0.015, latex: S_8}
  omega_c: {prior: {min: 0.051, max: 0.255}, ref: {min: 0.08, max: 0.13}, proposal: 0.02, latex: \omega_c}
  omega_b: {prior: {min: 0.019, max: 0.026}, proposal: 0.002, latex: \omega_b}
  h: {prior: {min: 0.64, max: 0.82}, ref: {min: 0.68, max: 0.76}, proposal: 0.04, latex: h}
  n_s: {prior: {min: 0.84, max: 1.1}, ref: {min: 0.87, max: 0.95}, proposal: 0.04, latex: n_s}
  m_nu: 0.06
  # The baryons' feedback, and the amplitude of the intrinsic alignments
  A_bary: {prior: {min: 2, max: 3.13}, ref: {min: 2.4, max: 2.9}, proposal: 0.3, latex: 'A_\mathrm{bary}'}
  A_IA: {prior: {min: -6, max: 6}, ref: {min: 0.2, max: 0.6}, proposal: 0.3, latex: 'A_\mathrm{IA}'}
  # The shift of each bin's n(z). These flat priors are only limits, since the block `prior` holds the calibration.
  dz_1: {prior: {min: -0.1, max: 0.1}, ref: 0.0, proposal: 0.01, latex: \delta z_1}
  dz_2: {prior: {min: -0.1, max: 0.1}, ref: 0.0, proposal: 0.01, latex: \delta z_2}
  dz_3: {prior: {min: -0.1, max: 0.1}, ref: -0.013, proposal: 0.01, latex: \delta z_3}
  dz_4: {prior: {min: -0.1, max: 0.1}, ref: -0.011, proposal: 0.008, latex: \delta z_4}
  dz_5: {prior: {min: -0.1, max: 0.1}, ref: 0.006, proposal: 0.009, latex: \delta z_5}
  # These have no prior, so they are derived from the others.
  Omega_m: {latex: \Omega_m}
  sigma8: {latex: \sigma_8}
  # These turn the TATT alignments of the sample des into NLA, as KiDS has.
  des_A2_IA: 0
  des_eta2_IA: 0
  des_bias_ta: 0

# The shifts have a correlated Gaussian prior, from Hildebrandt et al. (2021). The shear's calibration needs no
# parameters, since it is in the covariance.
prior:
  redshift_calibration: >-
    import_module('xiplike_cobaya').gaussian_prior('dz', mean=[0, -0.002, -0.013, -0.011, 0.006], cov=[
    [1.1201e-4, 2.5999e-5, 1.5616e-5, 5.5821e-7, 6.2218e-6],
    [2.5999e-5, 1.2780e-4, 4.0808e-5, -1.6917e-5, -2.1404e-6],
    [1.5616e-5, 4.0808e-5, 1.3808e-4, -1.1392e-5, 5.2503e-6],
    [5.5821e-7, -1.6917e-5, -1.1392e-5, 7.5510e-5, 3.0536e-5],
    [6.2218e-6, -2.1404e-6, 5.2503e-6, 3.0536e-5, 9.4960e-5]])

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
