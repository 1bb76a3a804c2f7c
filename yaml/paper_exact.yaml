# The S8 example of Oehl & Tröster under the exact likelihood: one noise-free point, bin 5 at 2 to 3 degrees.
#   cobaya-run yaml/paper_exact.yaml

output: chains/paper_exact   # the names of the chain's files begin with this

# The likelihood is told the data, and how they were measured.
likelihood:
  xiplike_cobaya.XiExact:
    data: data/xi.csv
    estimator: pseudo_cl    # the point was measured on a map, and not by counting pairs
    mask: {cap_deg2: 9218, nside: 256, smooth_deg: 10}   # the paper's "10000 square degrees"
    sigma_e: 0              # there is no shape noise
    l_exact: 30             # as in the paper, the multipoles above this are taken as Gaussian
    extra_covariance: []    # the mock is a Gaussian field

# The theory turns the parameters into spectra.
theory:
  xiplike_cobaya.CCLShear:
    nz: data/nz.txt                      # the redshift distribution of each bin
    fiducial: {S8: 0.8, Omega_m: 0.31}   # the fixed spectra, at which the likelihood is set up

# A parameter with a `prior` is sampled, and one with a number is fixed. The chain starts within `ref`, with steps of
# about `proposal`.
params:
  S8: {prior: {min: 0.4, max: 1.2}, ref: {min: 0.75, max: 0.85}, proposal: 0.06, latex: S_8}
  Omega_m: 0.31
  Omega_b: 0.046
  h: 0.67
  n_s: 0.96

# Cobaya's Markov chain runs until Gelman and Rubin's R - 1 is under Rminus1_stop.
sampler:
  mcmc:
    Rminus1_stop: 0.01
    Rminus1_cl_stop: 0.1
    learn_every: 2000
    output_every: 10s
    seed: 1
