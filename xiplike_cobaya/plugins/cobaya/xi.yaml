# Options of xiplike_cobaya.XiExact and xiplike_cobaya.XiGaussian. Redshift bins count from 1.
#
# Both likelihoods take the parameters `m_1`, `m_2`, ... of the shear's calibration, which scale the shear of source bin
# i by 1 + `m_i`. With `gamma_t` or `w` they also take the lenses' parameters, which are listed with the theory's.
#
# XiExact is always a normalised density, so its column `chi2` in a chain has an offset. For the goodness of fit, list
# `xi_chi2:` in `params`. That derived parameter of both likelihoods is the usual chi-squared. It uses the data file's
# covariance, or else the model's covariance at the fiducial.
#
# The ready-made likelihoods, such as xiplike_cobaya.DESY3Exact, have the same options with their survey's values as the
# defaults (docs/surveys.md). Their nuisance parameters and their noise follow `statistics`. So DES Y1 with `[w]` has
# only the lenses' parameters, and with `[xi_plus, xi_minus]` only the sources'. The log says where the theory's options
# are not those of the published analysis, and that is a warning if the option has its default. These likelihoods have
# up to three more options:
#
# - `path` names a folder with a local copy of the survey's files, in the place of the download.
# - `published_cuts`, which is true by default, applies the survey's scale cuts before any `cuts`. The files of DES Y1
#   and of DESY3Published are already cut, so there `published_cuts: false` needs other `data`.
# - `correlated_priors`, which is true by default, lets KiDS-Legacy add its two correlated priors to the `prior` block.
#   Set it to false to use other priors, or in a `post` of a chain that has those priors already.

# The measurement, which is required: 2pt FITS, SACC, TreeCorr's output or a plain table (docs/formats.md). Give a path,
# a mapping, or a list of those. A mapping adds what the file does not say, as in
# `{file: ..., theta_unit: arcmin, theta_edges: [...], ell_edges: [...], pair: [3, 5], extensions: [xip, xim]}`.
data:

# The statistics that are taken from the data. Add `gamma_t` and `w` for 3x2pt (docs/clustering.md). The others are
# `cosebis` and `cosebis_b`, KiDS's `band_powers` and `band_powers_b`, and NaMaster's `cl_ee`, `cl_bb`, `cl_ne` and
# `cl_nn` (docs/statistics.md).
statistics: [xi_plus, xi_minus]

# A list of scale cuts and selections of bins, such as
# `[{kind: minus, theta_arcmin: [4, null]}, {bins: [1], drop: true}]`, `[{modes: [1, 5]}]` or `[{ell: [30, 1500]}]`.
# With `[{file: cuts.ini}]` the cuts are those of a CosmoSIS ini file.
cuts: []

# How the data were measured: `pair_counts` on a catalogue, as by TreeCorr, or `pseudo_cl` on maps. By default it is
# what the data file states, and it is required if the file states nothing.
estimator:

# The survey's footprint. Give one of the following, or a list of them with one entry for each bin of n(z):
#
# - The path of a HEALPix, MOC or healsparse file.
# - A mapping `{file: ..., nside: ..., ordering: ring, column: ...}`. In the place of `file`, the key `union` lists
#   several files to join.
# - A round cap, as in `{cap_deg2: 1000, nside: 256}`.
#
# Both mappings also take `smooth_deg` and `full_coverage`. A mask is required, with one exception. XiGaussian needs
# none for pair counts, or for band powers with their windows, if it has a file's covariance and no integral constraint.
mask:

# The dispersion of the sources' ellipticity, per component: one value, or one for each bin of n(z). If both this and
# `n_gal_arcmin2` are left out, the noise is inferred from a file's covariance.
sigma_e:

# The number of sources per square arcminute: one value, or one for each bin of n(z). It is not needed with
# `sigma_e: 0`.
n_gal_arcmin2:

# The number of lenses per square arcminute of their mask: one value, or one for each lens bin. It is required with
# `gamma_t` or `w`, except by an XiGaussian that needs no mask.
n_lens_arcmin2:

# The lenses' footprint, which is written as `mask` is. By default it is `mask`. With `w` alone, no `mask` is needed
# beside it.
lens_mask:

# Whether the lenses' mean density was taken from the data (docs/clustering.md). By default it is what the data file
# states, and else false.
integral_constraint:

# A name for these galaxies, in a run with several samples of galaxies. With `sample: des`, they have the n(z) of their
# own data file, and their own parameters `des_A_IA`, `des_dz_1`, `des_m_1` and so on.
sample:

# A function whose value is added to the mean, after the calibration. Its arguments `kind`, `bin_i`, `bin_j`,
# `theta_deg`, `theta_arcmin` and `edges_deg` get arrays over the points, as do `mode` with COSEBIs and `ell` with band
# powers. Any other argument is a parameter of the run. HSC Y3's default is its model of the point-spread function, so
# a function of your own replaces that model.
additive:

# The last multipole. By default it is what the data file states. Else it is 3 nside - 1 for `pseudo_cl`. For
# `pair_counts` it is 30 divided by the smallest angle in radians, but at least 5000 and at most 100,000.
lmax:

# For `pseudo_cl` only: the `[first, last]` multipole that the estimator has summed. By default it is what the data file
# states.
ell_range:

# For `pseudo_cl` only: whether the maps hold averages over their pixels. By default it is what the data file states.
pixel_window:

# Where the covariance comes from (docs/method.md):
#
# - `auto` means `data` if the data file has a covariance, and else `model`.
# - `data` gives XiGaussian the data file's covariance. XiExact matches its own covariance to the file's, at the
#   fiducial. Another name for this value is `repaired`.
# - `model` gives XiGaussian the covariance of the exact distribution at the fiducial, within 0.3%. XiExact uses its own
#   covariance at every point in the parameters.
# - A path names a matrix for all the data file's points before the cuts, or the output of `xiplike simulate`. Both
#   likelihoods then use it as they use the data file's covariance.
# - `f_sky` gives XiGaussian the paper's formula at the fiducial. XiExact refuses it.
covariance: auto

# What a real sky adds to the covariance of a Gaussian field. List any of `super_sample` and `connected`, which come
# from the halo model, and `point_mass` for `gamma_t`. A file's covariance takes only `point_mass`. The empty list `[]`
# says that the fields are Gaussian. By default nothing is added, and the log warns if that matters.
extra_covariance:

# The number n of simulations behind a file's covariance. The covariance is then scaled by Hartlap's factor
# (n - 1) / (n - p - 2), for the p points that the cuts keep.
realisations:

# For XiGaussian only: compute the `model` or `f_sky` covariance anew at each point in the parameters. This is
# over-confident (Carron 2013).
vary_covariance: false

# For XiGaussian only: add the constant -log det(2 pi cov) / 2. Set this to compare its evidence with that of XiExact.
# Without the constant, Cobaya's `chi2` is the usual chi-squared.
normalized: false

# For XiExact only: how the density is computed (docs/method.md). It is `exact`, `saddlepoint`, `copula` or `gaussian`.
# The value `auto` means `exact` for one or two points, and else `saddlepoint`.
method: auto

# Use the paper's split between exact and Gaussian scales, at this multipole. Leave it out for the default split, which
# needs no tuning.
l_exact:

# The skewness that a point may miss. A lower tolerance asks for more exact modes, and if you set it, it alone decides
# the rank. By default it is 0.015, or 0.001 with `l_exact`.
tolerance:

# A fixed number of exact modes for each redshift bin (docs/method.md). By default the set-up chooses the rank.
rank:

# The highest rank that the set-up may choose. By default it is 320 divided by the number of redshift bins, and at least
# 24. Bins of lenses count too. The 320 becomes 512 with `l_exact`, and for band powers or B modes in up to 3 bins.
max_rank:

# The resolution of the set-up. By default it is 128, and is doubled if a footprint, or the overlap of two footprints,
# has under about 400 square degrees.
work_nside:

# The seed of the set-up's random probes.
seed: 0

# Where the set-up is kept: `true` for the user's cache folder, the path of another folder, or `false` for nowhere.
cache: true

# The hashes of the files. They are filled in at start-up, so that a chain does not resume on files that have changed.
checksums: {}

# Cobaya's option: it sums the `chi2` of all the likelihoods of one type, in the column `chi2__xi`.
type: xi

# Cobaya's option: an unexpected error stops the run, and is not taken for a rejected point.
stop_at_error: true

# Cobaya's option: a guess of the evaluations per second, by which its samplers tell fast parameters from slow ones.
speed: 200
