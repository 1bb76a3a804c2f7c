# Options of the sampler xiplike_cobaya.SMC (docs/sampling.md). In Python, `Posterior.sample` takes them too.

# The run ends when each parameter has this many effective samples. To go on from there, raise the number and resume.
effective_samples: 1000

# The seed of the random numbers. The same seed gives the same draws, on any number of cores. By default each run takes
# a new seed.
seed:

# The number of particles in each of the four independent groups. More particles find a narrow mode more surely. By
# default there are 500 to 2000.
particles:

# Whether to skip the tempering if the posterior proves to be nearly Gaussian. The tempering searches longer for a
# second mode.
short_cut: true

# A run that has not ended after this many evaluations stops, with a warning. Where a polynomial stands in for the
# theory, ten of its points count as one evaluation.
max_evaluations: 5000000

# The sampler refuses a run that it expects to take longer than this many hours.
max_hours: 3

# This tells GetDist that the chain's rows have weights and no burn-in. Leave it as it is.
sampler_type: nested
