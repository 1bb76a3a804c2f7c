# KiDS-1000 under the exact likelihood, with DESI DR2's BAO, Union3's supernovae and a prior from the CMB, in w0-wa.
#   cobaya-install yaml/kids1000_desi_union3_cmb.yaml -p packages
#   cobaya-run yaml/kids1000_desi_union3_cmb.yaml -p packages

output: chains/kids1000_desi_union3_cmb   # the names of the chain's files begin with this

theory:
  xiplike_cobaya.CCLShear:   # it also gives the distances and the sound horizon
    nonlinear: hmcode2016
    accuracy: 0.5
    emulate: true
    fiducial: {S8: 0.77, omega_c: 0.1195, omega_b: 0.02225, h: 0.67, n_s: 0.96, A_bary: 3.13, A_IA: 1.0}

likelihood:
  xiplike_cobaya.KiDS1000Exact:
  bao.desi_dr2:   # these two are Cobaya's own
  sn.union3:
  # DESI's compressed prior (arXiv:2503.14738). Cobaya's thetastar is 100 times the angle.
  cmb: >-
    lambda thetastar, omega_b, omega_c, prior=stats.multivariate_normal(
    [1.041027, 0.02223208, 0.14207901],
    [[6.6209942e-8, 1.24442058e-8, -1.19287532e-7],
    [1.24442058e-8, 2.13441666e-8, -9.40008323e-8],
    [-1.19287532e-7, -9.40008323e-8, 1.48841714e-6]]):
    prior.logpdf([thetastar, omega_b, omega_b + omega_c])

params:
  S8: {prior: {min: 0.5, max: 1.1}, ref: 0.77, proposal: 0.015, latex: S_8}
  omega_c: {prior: {min: 0.051, max: 0.255}, ref: 0.1195, proposal: 0.001, latex: \omega_c}
  omega_b: {prior: {min: 0.019, max: 0.026}, ref: 0.02225, proposal: 0.0001, latex: \omega_b}
  h: {prior: {min: 0.55, max: 0.82}, ref: 0.66, proposal: 0.005, latex: h}
  w0: {prior: {min: -3, max: 0}, ref: -0.7, proposal: 0.05, latex: w_0}
  wa: {prior: {min: -3, max: 2}, ref: -1, proposal: 0.2, latex: w_a}
  m_nu: 0.06
  # The rest are the priors of Asgari et al. (2021).
  n_s: {prior: {min: 0.84, max: 1.1}, ref: 0.96, proposal: 0.04, latex: n_s}
  A_bary: {prior: {min: 2, max: 3.13}, ref: 2.6, proposal: 0.3, latex: 'A_\mathrm{bary}'}
  A_IA: {prior: {min: -6, max: 6}, ref: 0.4, proposal: 0.3, latex: 'A_\mathrm{IA}'}
  dz_1: {prior: {min: -0.1, max: 0.1}, ref: 0.0, proposal: 0.01, latex: \delta z_1}
  dz_2: {prior: {min: -0.1, max: 0.1}, ref: 0.0, proposal: 0.01, latex: \delta z_2}
  dz_3: {prior: {min: -0.1, max: 0.1}, ref: -0.013, proposal: 0.01, latex: \delta z_3}
  dz_4: {prior: {min: -0.1, max: 0.1}, ref: -0.011, proposal: 0.008, latex: \delta z_4}
  dz_5: {prior: {min: -0.1, max: 0.1}, ref: 0.006, proposal: 0.009, latex: \delta z_5}
  Omega_m: {latex: \Omega_m}
  sigma8: {latex: \sigma_8}
  rdrag: {latex: 'r_\mathrm{drag}'}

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
  # Matter rules the early universe, as DESI assumes.
  early_matter: 'lambda w0, wa: 0 if w0 + wa < 0 else -np.inf'

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
