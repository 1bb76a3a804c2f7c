# Options of xiplike_cobaya.CCLShear: spectra of shear and of lens galaxies.
#
# Parameters, with the value they take when neither `params` nor `fiducial` sets them:
#   S8 (0.8), sigma8 or A_s; Omega_m (0.31), Omega_c or omega_c; Omega_b (0.046) or omega_b; h (0.67);
#   n_s (0.96); m_nu (0, in eV); w0 (-1); wa (0); Omega_k (0); A_bary (hmcode2016); log10_T_AGN (hmcode2020);
#   A_IA (0); eta_IA (0); A2_IA, eta2_IA, bias_ta (0, with alignments: tatt); dz_1, dz_2, ... (0);
#   stretch_1, ... (1), which widen n(z); f_IA_1, ... (1), which multiply a bin's alignments.
# A likelihood with lenses takes b_1, b_2, ... (required), dz_lens_1, ... (0), stretch_lens_1, ... (1) and mag_1, ... (0).
# With non_limber it also takes f_NL (0) and p_1, ... (1).
# A likelihood with `sample: des` has alignments and shifts of its own: des_A_IA, des_dz_1, ...
# Derived on request: S8, sigma8, A_s, Omega_m, omega_b, omega_c, H0, rdrag, thetastar.
# Other likelihoods may also ask for angular_diameter_distance, comoving_radial_distance and Hubble, as of Cobaya's camb.

# n(z): a text or FITS file, a list of them, or a mapping by sample. By default, the n(z) in the likelihood's data file.
nz:
# The same for the lenses.
lens_nz:
# Whether the redshifts of a text file are centres or lower_edges, if its header does not say.
nz_grid:
# The parameters of the fixed spectra, which choose the exact modes and give the Gaussian's covariance.
# What is left out comes from the fixed values in `params`, and then from the defaults above.
fiducial: {}
# camb, eisenstein_hu, or cobaya to take the matter power from Cobaya's camb or classy, or from a theory of
# your own. Then nonlinear, accuracy and massive_neutrinos are for the fiducial alone.
transfer: camb
# halofit, hmcode2016, hmcode2020 or linear.
nonlinear: halofit
# CAMB's AccuracyBoost, from 0.5 to 4. CAMB solves up to k = 20/Mpc times this. Lenses need at least 1.
accuracy: 1.0
# Intrinsic alignments: nla, or tatt. A ready-made likelihood brings its own model, unless this is set.
alignments: nla
# The redshift at which they have the amplitudes A_IA and A2_IA.
alignment_pivot: 0.62
# The species that share m_nu equally. With more than one, halofit is CAMB's instead of CCL's, which treats
# m_nu and wa otherwise.
massive_neutrinos: 1
# Go beyond Limber's approximation in all spectra that involve lenses.
non_limber: false
# Give the lenses redshift-space distortions. It needs non_limber.
rsd: false
# Physics of your own. Any argument of these functions that is not named here is a parameter of the run.
# The matter power in Mpc^3, as in 'lambda k, z, linear, nonlinear, A: linear + A * (nonlinear - linear)'. k is in 1/Mpc.
power:
# A factor on the lensing by the matter at z, in shear and in magnification, as in 'lambda z, S: 1 + S / (1 + z)'.
lensing_factor:
# A factor on a source bin's alignments, as a function of z and bin. Bins count from 1.
alignment_factor:
# The same on a lens bin's bias.
bias_factor:
# Train an emulator of the matter power on this run's priors, once, and use it wherever it is good enough.
emulate: false
# The error that it may make, as a chi-squared under the likelihoods' covariance. Beyond it the true theory is used.
# By default 0.002. With lenses it becomes 0.02 if that is out of reach.
emulator_tolerance:

# Filled in at start-up, so that a chain does not resume on files that have changed.
checksums: {}
stop_at_error: true
speed: 500
