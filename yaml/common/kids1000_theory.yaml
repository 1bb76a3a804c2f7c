# The theory block of kids1000_exact.yaml. Another YAML takes it in with:
#   theory: !defaults common/kids1000_theory
xiplike_cobaya.CCLShear:   # n(z) comes with the data
  nonlinear: hmcode2016
  accuracy: 0.5   # three times faster than 1, for a chi2 that differs by under 0.1
  emulate: true
  # Fitted to the spectra at which the collaboration computed its covariance, which it matches to 0.4% rms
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
