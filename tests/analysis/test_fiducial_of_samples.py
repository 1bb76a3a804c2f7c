"""The option `fiducial` in a run with several samples of galaxies."""

import pytest

import xiplike_cobaya as xl
from xiplike_cobaya.analysis.request import Request
from xiplike_cobaya.analysis.theory import Theory
from xiplike_cobaya.analysis.theory_options import TheoryOptions

NZ = [xl.RedshiftDistribution([0.2, 0.5, 0.8], [0, 1, 0])]
OPTIONS = dict.fromkeys(TheoryOptions.names()) | {
    "transfer": "eisenstein_hu",
    "nonlinear": "halofit",
    "accuracy": 1.0,
    "alignment_pivot": 0.62,
    "massive_neutrinos": 1,
    "non_limber": True,
    "rsd": False,
}


@pytest.mark.parametrize("with_lenses", ["first", "second", None])
def test_f_nl_has_an_effect_if_any_sample_has_lenses(with_lenses, caplog):
    theory = Theory(TheoryOptions(**OPTIONS | {"fiducial": {"f_NL": 10}}))
    for sample in ("first", "second"):
        spins = (2, 0) if sample == with_lenses else (2,)
        theory.add(Request(100, spins, sample, nz=NZ, lens_nz=NZ))
    theory.complete()
    assert ("The fiducial f_NL has no effect without lenses." in caplog.text) == (with_lenses is None)
