# Options of xiplike_cobaya.CCLShear, which gives the spectra of the shear and of lens galaxies (docs/theory.md).
#
# These are its parameters. In brackets is the value that each takes if neither `params` nor `fiducial` sets it.
#
# - The amplitude is `S8` (0.8), `sigma8` or `A_s`, and the tilt is `n_s` (0.96).
# - The matter is `Omega_m` (0.31), `Omega_c` or `omega_c`, with the baryons `Omega_b` (0.046) or `omega_b`, and the
#   neutrinos' mass `m_nu` (0) in eV.
# - The expansion also has `h` (0.67), `w0` (-1), `wa` (0) and `Omega_k` (0).
# - The baryons' feedback is `A_bary` with `hmcode2016`, and `log10_T_AGN` with `hmcode2020`.
# - The alignments have `A_IA` (0) and `eta_IA` (0). With `alignments: tatt` they also have `A2_IA`, `eta2_IA` and
#   `bias_ta` (all 0).
# - Each source bin i has a shift `dz_i` (0), a factor `stretch_i` (1) that widens its n(z), and a factor `f_IA_i` (1)
#   on its alignments.
# - Each lens bin i has a bias `b_i` (required), a shift `dz_lens_i` (0), a factor `stretch_lens_i` (1) and a
#   magnification `mag_i` (0). With `non_limber`, the lenses also have `f_NL` (0) and `p_i` (1).
#
# A likelihood with `sample: des` has alignments and shifts of its own: `des_A_IA`, `des_dz_1` and so on.
#
# On request, the theory derives `S8`, `sigma8`, `A_s`, `Omega_m`, `omega_b`, `omega_c`, `H0`, `rdrag` and `thetastar`.
# Other likelihoods may also ask it for `angular_diameter_distance`, `comoving_radial_distance` and `Hubble`, as they
# would ask Cobaya's `camb`.

# The sources' n(z): a text or FITS file, a list of files, or a mapping of those by sample. By default it is the n(z) in
# the likelihood's data file. The log warns if this option overrides a different n(z) in that file.
nz:

# The lenses' n(z), which is written as `nz` is and has the same default.
lens_nz:

# Whether the redshifts in a text file of n(z) are the `centres` or the `lower_edges` of its cells. It is needed only if
# the file's header does not say.
nz_grid:

# The parameters of the fixed, fiducial spectra. Those spectra choose the exact modes, and give the Gaussian's
# covariance. A parameter that is left out takes its fixed value in `params`, or else its default above.
fiducial: {}

# Where the matter power comes from: `camb`, `eisenstein_hu` or `cobaya`. With `cobaya` it comes from Cobaya's `camb` or
# `classy`, or from a theory of your own. The options `nonlinear`, `accuracy` and `massive_neutrinos` then serve the
# fiducial alone.
transfer: camb

# halofit, hmcode2016, hmcode2020 or linear: the model of the non-linear matter power. Both versions of HMcode need
# CAMB.
nonlinear: halofit

# CAMB's AccuracyBoost, from 0.5 to 4. Lenses need at least 1, and less gets a warning. CAMB solves up to k = 5/Mpc,
# times the square of an accuracy above 1. The transfer function is continued from there, for HMcode up to 315/Mpc. That
# keeps the spectra within 1% of a full solution, up to the multipole 30,000.
accuracy: 1.0

# The model of the intrinsic alignments: `nla` or `tatt`. If you do not set this option, a ready-made likelihood brings
# its own model. If you set it to `nla`, such a likelihood leaves out its parameters of TATT.
alignments: nla

# The redshift at which the alignments have the amplitudes `A_IA` and `A2_IA`.
alignment_pivot: 0.62

# The number of species of neutrino, up to 3, that share the mass `m_nu` equally. With more than one species and
# `transfer: camb`, halofit is CAMB's and not CCL's, as in the analyses of DES. The two differ in two ways:
#
# - CCL's halofit has a further term in `m_nu * (Omega_m - 0.3)`. It is 3% of the power at 0.3 eV and `Omega_m` = 0.4.
# - CCL's halofit maps `w0` and `wa` to a constant w, and CAMB's takes w at each redshift. So with CAMB's halofit, the
#   log warns if `wa` is not 0.
massive_neutrinos: 1

# Whether to go beyond Limber's approximation, in all the spectra that involve lenses (docs/clustering.md).
non_limber: false

# Whether the lenses have redshift-space distortions. Those need `non_limber`.
rsd: false

# A function of your own for the matter power in Mpc^3, with `k` in 1/Mpc, as in
# `'lambda k, z, linear, nonlinear, A: linear + A * (nonlinear - linear)'`. Any other argument, such as this `A`, is a
# parameter of the run. The same holds for the next three functions.
power:

# A function of your own for a factor on the lensing by the matter at `z`, as in `'lambda z, S: 1 + S / (1 + z)'`. It
# acts on the shear and on the magnification.
lensing_factor:

# A function of your own for a factor on a source bin's alignments. It may take `z` and `bin`, which counts from 1.
alignment_factor:

# A function of your own for a factor on a lens bin's bias. It too may take `z` and `bin`.
bias_factor:

# Whether to train an emulator of the matter power on this run's priors. It is trained once, and is then used wherever
# it is good enough.
emulate: false

# The error that the emulator may make, as a chi-squared under the likelihoods' covariance. Where its error is larger,
# the true theory is used instead. By default it is 0.002. With lenses the default becomes 0.02 if training cannot reach
# 0.002, and for a large survey it becomes up to 0.2.
emulator_tolerance:

# The hashes of the files. They are filled in at start-up, so that a chain does not resume on files that have changed.
checksums: {}

# Cobaya's option: an unexpected error stops the run, and is not taken for a rejected point.
stop_at_error: true

# Cobaya's option: a guess of the evaluations per second, by which its samplers tell fast parameters from slow ones.
speed: 500
