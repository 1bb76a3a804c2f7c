# Options of xiplike_cobaya.XiExact and xiplike_cobaya.XiGaussian. Redshift bins count from 1.
# Both also take the parameters m_1, m_2, ...: shear calibration, which scales the shear of source bin i by 1 + m_i.
# With gamma_t or w they take the lenses' biases b_1, ..., shifts dz_lens_1, ... and magnifications mag_1, ...,
# and f_NL with p_1, ...
# Both offer the derived parameter xi_chi2: the usual chi-squared.

# The measurement: 2pt FITS, SACC, TreeCorr output or a plain table. Give a path, a list of them, or
# {file: ..., theta_unit: arcmin, theta_edges: [...], ell_edges: [...], pair: [3, 5], extensions: [xip, xim]}.
data:
# What is taken from it, among xi_plus, xi_minus, gamma_t, w, cosebis, cosebis_b, KiDS's band_powers and
# band_powers_b, and NaMaster's cl_ee, cl_bb, cl_ne and cl_nn.
statistics: [xi_plus, xi_minus]
# Scale cuts and bin selection, such as [{kind: minus, theta_arcmin: [4, null]}, {bins: [1], drop: true}],
# [{modes: [1, 5]}] or [{ell: [30, 1500]}], or those of a CosmoSIS ini, as in [{file: cuts.ini}].
cuts: []
# pair_counts (catalogues, TreeCorr) or pseudo_cl (maps). Required, unless the data file states it.
estimator:
# A path to a HEALPix, MOC or healsparse file, {cap_deg2: 1000, nside: 256, smooth_deg: 10}, or
# {file: ..., nside: ..., smooth_deg: ..., ordering: ring, column: ..., full_coverage: 1}. Or a list of
# those, with one for each bin of n(z). In the place of `file`, union: [...] joins several.
# XiGaussian needs none with a file's covariance, for pair counts or for band powers with their windows, unless it has
# the integral constraint.
mask:
# The sources' ellipticity dispersion per component, and their number per square arcminute: one value, or one per bin.
# If both are left out, the noise is inferred from a file's covariance.
sigma_e:
n_gal_arcmin2:
# For gamma_t and w: the lenses per square arcminute, and their footprint if it is not `mask`: one, or one per bin.
n_lens_arcmin2:
lens_mask:
# Whether the lenses' mean density was taken from the data. By default as in the data file, else false.
integral_constraint:
# A name for these galaxies, if a run has several samples. With `des`, they have the data file's n(z) and the
# parameters des_A_IA, des_dz_1, des_m_1, ...
sample:
# A function whose value is added to the mean, after the calibration. Its arguments kind, bin_i, bin_j, theta_deg,
# theta_arcmin and edges_deg get arrays over the points, and its others are parameters of the run.
additive:

# The last multipole. By default the data file's, else 3 nside - 1 (pseudo_cl) or up to 1e5 (pair_counts).
lmax:
# pseudo_cl only, by default as in the data file: the [first, last] multipole of the estimator, and
# whether the maps hold pixel averages.
ell_range:
pixel_window:

# auto: the data file's if it has one, else the model's. data, model: one of those two.
# A path: a matrix for all the file's points, or the output of `xiplike simulate`.
# XiGaussian only: f_sky (the paper's formula). repaired is another name for data.
covariance: auto
# What a real sky adds to a Gaussian field's covariance: [super_sample, connected] from the halo model, and point_mass
# for gamma_t. A file's covariance takes only the last. [] says that the fields are Gaussian. By default nothing is
# added, and the log warns if that matters.
extra_covariance:
# The number of simulations behind a file's covariance, for Hartlap's factor.
realisations:
# XiGaussian only: let the model or f_sky covariance follow the parameters. This is over-confident.
vary_covariance: false
# XiGaussian only: add -log det(2 pi cov)/2, for evidences. Otherwise Cobaya's chi2 is the usual one.
normalized: false
# XiExact only: auto (exact for one or two points, else saddlepoint), exact, saddlepoint, copula or gaussian.
method: auto

# Use the paper's split at this multipole. Leave it out for the default split, which needs no tuning.
l_exact:
# The skewness that a point may miss (0.015, or 0.001 with l_exact). A lower one asks for more exact modes.
tolerance:
# A fixed number of exact modes per redshift bin, or the most that may be chosen.
rank:
max_rank:
# The resolution of the set-up (128, or finer for small footprints), and the seed of its random probes.
work_nside:
seed: 0
# Where the set-up is kept: true for the user's cache folder, a folder, or false for nowhere.
cache: true

# Filled in at start-up, so that a chain does not resume on files that have changed.
checksums: {}
type: xi
stop_at_error: true
speed: 200
