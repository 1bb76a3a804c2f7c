# The theory block of des_y1_exact.yaml. Another YAML takes it in with:
#   theory: !defaults common/des_y1_theory
xiplike_cobaya.CCLShear:   # both n(z) come with the data
  nonlinear: halofit
  massive_neutrinos: 3
  emulate: true
  emulator_tolerance: 0.02   # w sees the baryon wiggles, which are harder to emulate than anything in shear
  fiducial: {S8: 0.78, Omega_m: 0.28, Omega_b: 0.048, h: 0.69, n_s: 0.97, m_nu: 0.08, A_IA: 0.45}
