# KiDS-1000 with a matter power of your own: A_mod scales its non-linear part, as in Amon & Efstathiou (arXiv:2206.11794).
# First: cobaya-install yaml/kids1000_suppressed_power.yaml -p packages
output: chains/kids1000_suppressed_power

theory:
  xiplike_cobaya.CCLShear:
    nonlinear: hmcode2016   # without A_bary it has no feedback, for which A_mod stands
    power: 'lambda linear, nonlinear, A_mod: linear + A_mod * (nonlinear - linear)'
    accuracy: 0.5
    emulate: true
    fiducial: {S8: 0.78, A_mod: 0.9, A_IA: 0.4}

likelihood:
  xiplike_cobaya.KiDS1000Exact:

params:
  A_mod: {prior: {min: 0.5, max: 1}, latex: 'A_\mathrm{mod}'}
  S8: {prior: {min: 0.5, max: 1.1}, latex: S_8}
  omega_c: {prior: {min: 0.051, max: 0.255}, latex: \omega_c}
  # The shear says little of these three, so they are Planck's.
  omega_b: 0.02237
  h: 0.6736
  n_s: 0.9649
  m_nu: 0.06
  A_IA: {prior: {min: -6, max: 6}, latex: 'A_\mathrm{IA}'}
  dz_1: {prior: {min: -0.1, max: 0.1}, latex: \delta z_1}
  dz_2: {prior: {min: -0.1, max: 0.1}, latex: \delta z_2}
  dz_3: {prior: {min: -0.1, max: 0.1}, latex: \delta z_3}
  dz_4: {prior: {min: -0.1, max: 0.1}, latex: \delta z_4}
  dz_5: {prior: {min: -0.1, max: 0.1}, latex: \delta z_5}
  Omega_m: {latex: \Omega_m}

prior: !defaults common/kids1000_prior
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
