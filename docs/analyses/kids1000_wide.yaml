# A harder case for the emulator: KiDS-1000 with the neutrino mass and the dark energy free.
output: chains/kids1000_wide

likelihood:
  xiplike_cobaya.KiDS1000Gaussian:

theory: !defaults ../../yaml/common/kids1000_theory

# The priors are those of Asgari et al. (2021), but for the neutrinos and the dark energy.
params:
  S8: {prior: {min: 0.1, max: 1.3}, ref: {dist: norm, loc: 0.765, scale: 0.01}, proposal: 0.015, latex: S_8}
  omega_c: {prior: {min: 0.051, max: 0.255}, ref: {min: 0.08, max: 0.13}, proposal: 0.02, latex: \omega_c}
  omega_b: {prior: {min: 0.019, max: 0.026}, proposal: 0.002, latex: \omega_b}
  h: {prior: {min: 0.64, max: 0.82}, ref: {min: 0.68, max: 0.76}, proposal: 0.04, latex: h}
  n_s: {prior: {min: 0.84, max: 1.1}, ref: {min: 0.87, max: 0.95}, proposal: 0.04, latex: n_s}
  m_nu: 'lambda sum_m_nu: sum_m_nu'
  A_bary: {prior: {min: 2, max: 3.13}, ref: {min: 2.4, max: 2.9}, proposal: 0.3, latex: 'A_\mathrm{bary}'}
  A_IA: {prior: {min: -6, max: 6}, ref: {min: 0.2, max: 0.6}, proposal: 0.3, latex: 'A_\mathrm{IA}'}
  dz_1: {prior: {min: -0.1, max: 0.1}, ref: 0.0, proposal: 0.01, latex: \delta z_1}
  dz_2: {prior: {min: -0.1, max: 0.1}, ref: 0.0, proposal: 0.01, latex: \delta z_2}
  dz_3: {prior: {min: -0.1, max: 0.1}, ref: -0.013, proposal: 0.01, latex: \delta z_3}
  dz_4: {prior: {min: -0.1, max: 0.1}, ref: -0.011, proposal: 0.008, latex: \delta z_4}
  dz_5: {prior: {min: -0.1, max: 0.1}, ref: 0.006, proposal: 0.009, latex: \delta z_5}
  Omega_m: {latex: \Omega_m}
  sigma8: {latex: \sigma_8}
  # These two are free here, and fixed in the published analysis.
  sum_m_nu: {prior: {min: 0, max: 1}, ref: {min: 0.1, max: 0.5}, proposal: 0.2, drop: true}
  w0: {prior: {min: -2, max: -0.33}, ref: {min: -1.1, max: -0.9}, proposal: 0.1}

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

sampler:
  mcmc: {Rminus1_stop: 0.1, Rminus1_cl_stop: 0.5, measure_speeds: false, oversample_power: 0, seed: 1}
