# The tomographic mock with an additive term, of the kind that HSC uses for errors in its point-spread function (PSF).
#   cobaya-run yaml/tomographic_psf.yaml

output: chains/tomographic_psf   # the names of the chain's files begin with this

# The likelihood is told the data, and the survey's footprint and noise.
likelihood:
  xiplike_cobaya.XiExact:
    data: data/xi_tomographic.csv        # the file states its estimator and lmax
    mask: {cap_deg2: 1000, nside: 128}   # the footprint is a round cap
    sigma_e: 0.28                        # the dispersion of the ellipticity, per component
    n_gal_arcmin2: 1.21                  # the galaxies per square arcminute, in each bin
    extra_covariance: []                 # the mock is a Gaussian field; for a real sky, write [super_sample, connected]
    # The shear gains alpha times the PSF's ellipticity and beta times its modelling error, so every ξ⁺ gains a
    # quadratic form in alpha and beta. The three correlation functions in that form are made-up power laws here. A
    # survey measures them on stars.
    additive: >-
      lambda kind, theta_deg, alpha, beta: (kind == 'plus') * (
      alpha**2 * 2e-4 * theta_deg**-0.3 + 2 * alpha * beta * 1e-6 * theta_deg**-0.5 + beta**2 * 2e-8 * theta_deg**-0.7)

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
  # These are the parameters of the additive term.
  alpha: {prior: {dist: norm, loc: 0.02, scale: 0.01}, proposal: 0.01, latex: \alpha}
  beta: {prior: {dist: norm, loc: -1, scale: 0.5}, proposal: 0.5, latex: \beta}

# Cobaya's Markov chain runs until Gelman and Rubin's R - 1 is under Rminus1_stop.
sampler:
  mcmc:
    Rminus1_stop: 0.02
    output_every: 10s
    seed: 1
