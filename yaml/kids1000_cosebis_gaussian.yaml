# KiDS-1000's COSEBIs under the published Gaussian likelihood: 75 points, with the priors of
# Asgari et al. (2021). First: cobaya-install yaml/kids1000_cosebis_gaussian.yaml -p packages
output: chains/kids1000_cosebis_gaussian

likelihood:
  xiplike_cobaya.KiDS1000COSEBIsGaussian:
    path:   # a folder with a local copy, instead of the download

# Both likelihoods share these blocks. Each is a file in the folder common/, beside this one.
theory: !defaults common/kids1000_theory
params: !defaults common/kids1000_params
prior: !defaults common/kids1000_prior
sampler:
  xiplike_cobaya.SMC: {effective_samples: 1000, seed: 1}
