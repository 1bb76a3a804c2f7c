# Primordial non-Gaussianity under the exact likelihood.
# The data are the band powers of two bins of lenses, on one simulated sky of 4100 square degrees with f_NL = 100.
output: chains/f_nl_exact

likelihood:
  xiplike_cobaya.XiExact:
    data: data/cl_f_nl.csv
    statistics: [cl_nn]
    mask: {cap_deg2: 4100, nside: 64}
    n_lens_arcmin2: 0.05
    integral_constraint: true   # f_NL needs it
    extra_covariance: []        # the simulated fields are Gaussian

theory:
  xiplike_cobaya.CCLShear:
    lens_nz: data/lens_nz.txt
    non_limber: true            # f_NL needs this too

params:
  f_NL: {prior: {min: -100, max: 300}, latex: 'f_\mathrm{NL}'}
  S8: 0.8
  b_1: 2.0
  b_2: 2.2

sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
