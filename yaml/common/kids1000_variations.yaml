# Ten variations of KiDS-1000's fit, for one table and one whisker plot:
#   xiplike vary yaml/kids1000_gaussian.yaml yaml/common/kids1000_variations.yaml -p packages
# Each label has the blocks that are merged into the run's YAML.
No intrinsic alignments:
  params: {A_IA: 0}
Alignments that evolve:
  params: {eta_IA: {prior: {min: -5, max: 5}, latex: '\eta_\mathrm{IA}'}}
No baryonic feedback:
  params: {A_bary: 3.13}
No redshift errors:
  params: {dz_1: 0, dz_2: -0.002, dz_3: -0.013, dz_4: -0.011, dz_5: 0.006}
  remove: {prior: [redshift_calibration]}
Planck's h and n_s:
  params: {h: 0.674, n_s: 0.965}
Without bin 2:
  likelihood:
    xiplike_cobaya.KiDS1000Gaussian: {cuts: [{bins: [2], drop: true}]}
Without bin 5:
  likelihood:
    xiplike_cobaya.KiDS1000Gaussian: {cuts: [{bins: [5], drop: true}]}
ξ⁺ alone:
  likelihood:
    xiplike_cobaya.KiDS1000Gaussian: {cuts: [{kind: minus, drop: true}]}
Above 4′:
  likelihood:
    xiplike_cobaya.KiDS1000Gaussian: {cuts: [{theta_arcmin: [4, null]}]}
Below 70′:
  likelihood:
    xiplike_cobaya.KiDS1000Gaussian: {cuts: [{theta_arcmin: [null, 70]}]}
