# KiDS-1000 with modified lensing: the deflection is 1 + Sigma0 / (1 + z) times that of general relativity.
#   cobaya-install yaml/kids1000_modified_lensing.yaml -p packages
#   cobaya-run yaml/kids1000_modified_lensing.yaml -p packages

output: chains/kids1000_modified_lensing   # the names of the chain's files begin with this

theory:
  xiplike_cobaya.CCLShear:
    nonlinear: hmcode2016
    lensing_factor: 'lambda z, Sigma0: 1 + Sigma0 / (1 + z)'
    accuracy: 0.5
    emulate: true
    fiducial: {S8: 0.83, Sigma0: -0.1, A_IA: 0.4}

likelihood:
  xiplike_cobaya.KiDS1000Exact:

params:
  Sigma0: {prior: {min: -1, max: 1}, latex: \Sigma_0}
  # Lensing cannot tell Sigma0 from the amplitude, so S8 has about Planck's value and error.
  S8: {prior: {dist: norm, loc: 0.832, scale: 0.013}, latex: S_8}
  omega_c: {prior: {min: 0.051, max: 0.255}, latex: \omega_c}
  # The shear says little of these three, so they are Planck's.
  omega_b: 0.02237
  h: 0.6736
  n_s: 0.9649
  m_nu: 0.06
  A_bary: {prior: {min: 2, max: 3.13}, latex: 'A_\mathrm{bary}'}
  A_IA: {prior: {min: -6, max: 6}, latex: 'A_\mathrm{IA}'}
  dz_1: {prior: {min: -0.1, max: 0.1}, latex: \delta z_1}
  dz_2: {prior: {min: -0.1, max: 0.1}, latex: \delta z_2}
  dz_3: {prior: {min: -0.1, max: 0.1}, latex: \delta z_3}
  dz_4: {prior: {min: -0.1, max: 0.1}, latex: \delta z_4}
  dz_5: {prior: {min: -0.1, max: 0.1}, latex: \delta z_5}
  Omega_m: {latex: \Omega_m}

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
