# DES Y3 cosmic shear as published, with its own data vector, covariance and shear ratios, under the exact likelihood.
# First: cobaya-install yaml/des_y3_published_exact.yaml -p packages
output: chains/des_y3_published_exact

likelihood:
  xiplike_cobaya.DESY3PublishedExact:
    path:   # a folder with a local copy, instead of the download
  xiplike_cobaya.DESY3ShearRatios:
    path:
  flat_in_A_s:
    type: prior   # so that the evidence takes it as a part of the prior
    external: 'lambda A_s, S8: np.log(A_s / 2e-9 / S8) if 5e-10 < A_s < 5e-9 else -np.inf'

# Both likelihoods share these blocks. Each is a file in the folder common/, beside this one.
theory: !defaults common/des_y3_theory
params: !defaults common/decam_params
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
