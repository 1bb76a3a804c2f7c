# A mock of 60 points (5 redshift bins, 4 angles, 1000 square degrees) under a Gaussian likelihood.
#   cobaya-run yaml/tomographic_gaussian.yaml

output: chains/tomographic_gaussian   # the names of the chain's files begin with this

# The likelihood is told the data, and the survey's footprint and noise.
likelihood:
  xiplike_cobaya.XiGaussian:
    data: data/xi_tomographic.csv        # the file states its estimator and lmax
    mask: {cap_deg2: 1000, nside: 128}   # the footprint is a round cap
    sigma_e: 0.28                        # the dispersion of the ellipticity, per component
    n_gal_arcmin2: 1.21                  # the galaxies per square arcminute, in each bin
    extra_covariance: []                 # the mock is a Gaussian field; for a real sky, write [super_sample, connected]

# The theory turns the parameters into spectra.
theory:
  xiplike_cobaya.CCLShear:
    nz: data/nz.txt                      # the redshift distribution of each bin
    fiducial: {S8: 0.8, Omega_m: 0.31}   # the fixed spectra, at which the likelihood is set up

# A parameter with a `prior` is sampled, and one with a number is fixed. The chain starts within `ref`, with steps of
# about `proposal`.
params:
  S8: {prior: {min: 0.4, max: 1.2}, ref: {min: 0.75, max: 0.85}, proposal: 0.04, latex: S_8}
  A_IA: {prior: {min: -3, max: 3}, ref: {min: -0.3, max: 0.3}, proposal: 0.4, latex: 'A_\mathrm{IA}'}
  Omega_m: 0.31

# Cobaya's Markov chain runs until Gelman and Rubin's R - 1 is under Rminus1_stop.
sampler:
  mcmc:
    Rminus1_stop: 0.02
    output_every: 10s
    seed: 1
