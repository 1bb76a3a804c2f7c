# Primordial non-Gaussianity under the exact likelihood. The data are the band powers of two bins of lenses, on one
# simulated sky of 4100 square degrees with f_NL = 100. The two likelihoods differ too much for reweighting, so the run
# takes some 12 minutes of processor time.
#   cobaya-run yaml/f_nl_exact.yaml

output: chains/f_nl_exact   # the names of the chain's files begin with this

# The likelihood is told the data, and the survey's footprint and noise.
likelihood:
  xiplike_cobaya.XiExact:
    data: data/cl_f_nl.csv
    statistics: [cl_nn]
    mask: {cap_deg2: 4100, nside: 64}
    n_lens_arcmin2: 0.05
    integral_constraint: true   # f_NL needs it
    extra_covariance: []        # the simulated fields are Gaussian

# The theory turns the parameters into spectra.
theory:
  xiplike_cobaya.CCLShear:
    lens_nz: data/lens_nz.txt
    non_limber: true            # f_NL needs this too

# Only f_NL is sampled. S8 and the biases of the two lens bins are fixed.
params:
  f_NL: {prior: {min: -100, max: 300}, latex: 'f_\mathrm{NL}'}
  S8: 0.8
  b_1: 2.0
  b_2: 2.2

# The sampler gives a weighted chain and the evidence. It ends when each parameter has 1000 effective samples.
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
