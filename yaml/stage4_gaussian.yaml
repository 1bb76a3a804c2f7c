# A mock 3×2pt survey of Stage IV under the Gaussian likelihood: 840 points and 29 parameters, in w0–wa.
#   cobaya-run yaml/stage4_gaussian.yaml

output: chains/stage4_gaussian   # the names of the chain's files begin with this

# The likelihood is told the data, and the survey's footprint and noise.
likelihood:
  xiplike_cobaya.XiGaussian:
    data: data/stage4_3x2pt.csv
    statistics: [xi_plus, xi_minus, gamma_t, w]
    mask: {cap_deg2: 12000, nside: 256}
    sigma_e: 0.26
    n_gal_arcmin2: 2       # in each of six bins
    n_lens_arcmin2: 4.5    # in each of four
    integral_constraint: false   # the mock's mean density is known
    extra_covariance: [super_sample, connected]
    normalized: true       # so that its evidence can be compared with the exact one

# The theory turns the parameters into spectra.
theory:
  xiplike_cobaya.CCLShear:
    nz: data/stage4_nz.txt
    lens_nz: data/stage4_lens_nz.txt
    non_limber: true
    rsd: true
    emulate: true
    fiducial:
      {S8: 0.8, Omega_m: 0.31, Omega_b: 0.049, h: 0.68, n_s: 0.96, A_IA: 0.5, b_1: 1.2, b_2: 1.4, b_3: 1.6, b_4: 1.8}

# A prior of two numbers is flat between them.
params:
  S8: {prior: [0.6, 1.0], latex: S_8}
  Omega_m: {prior: [0.2, 0.45], latex: \Omega_m}
  Omega_b: {prior: [0.035, 0.065], latex: \Omega_b}
  h: {prior: [0.55, 0.85], latex: h}
  n_s: {prior: [0.87, 1.07], latex: n_s}
  w0: {prior: [-1.6, -0.5], latex: w_0}
  wa: {prior: [-1.5, 0.5], latex: w_a}
  # The intrinsic alignments
  A_IA: {prior: [-3, 3], latex: 'A_\mathrm{IA}'}
  eta_IA: {prior: [-5, 5], latex: '\eta_\mathrm{IA}'}
  # The shift of each source bin's n(z)
  dz_1: {prior: {dist: norm, loc: 0, scale: 0.003}}
  dz_2: {prior: {dist: norm, loc: 0, scale: 0.003}}
  dz_3: {prior: {dist: norm, loc: 0, scale: 0.003}}
  dz_4: {prior: {dist: norm, loc: 0, scale: 0.003}}
  dz_5: {prior: {dist: norm, loc: 0, scale: 0.003}}
  dz_6: {prior: {dist: norm, loc: 0, scale: 0.003}}
  # The calibration of each source bin's shear
  m_1: {prior: {dist: norm, loc: 0, scale: 0.01}}
  m_2: {prior: {dist: norm, loc: 0, scale: 0.01}}
  m_3: {prior: {dist: norm, loc: 0, scale: 0.01}}
  m_4: {prior: {dist: norm, loc: 0, scale: 0.01}}
  m_5: {prior: {dist: norm, loc: 0, scale: 0.01}}
  m_6: {prior: {dist: norm, loc: 0, scale: 0.01}}
  # The bias of each lens bin
  b_1: {prior: [0.8, 3]}
  b_2: {prior: [0.8, 3]}
  b_3: {prior: [0.8, 3]}
  b_4: {prior: [0.8, 3]}
  # The shift of each lens bin's n(z)
  dz_lens_1: {prior: {dist: norm, loc: 0, scale: 0.005}}
  dz_lens_2: {prior: {dist: norm, loc: 0, scale: 0.005}}
  dz_lens_3: {prior: {dist: norm, loc: 0, scale: 0.005}}
  dz_lens_4: {prior: {dist: norm, loc: 0, scale: 0.005}}

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
