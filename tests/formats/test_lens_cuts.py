"""Cuts and additive terms on γ_t and w."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import xiplike_cobaya as xl
from xiplike_cobaya.analysis.cuts import apply_cuts, parse_cuts
from xiplike_cobaya.inference.additive import Additive

pytestmark = pytest.mark.usefixtures("workdir")
FIELDS = [(0, 0, "plus"), (0, 1, "plus"), (2, 1, "gamma_t"), (3, 0, "gamma_t"), (2, 2, "w"), (2, 3, "w")]
"""Two sources, then two lenses: the bins are 1-1, 1-2; 1-2, 2-1; 1-1, 1-2."""
DATA = xl.Measurement(
    [xl.Point(*fields, (1, 4)) for fields in FIELDS], np.arange(6), nominal_deg=[3] * 6, theta_unit="arcmin"
)


def dropped(cut, data=DATA):
    if isinstance(cut, str):
        Path("cuts.ini").write_text(cut)
        cut = {"file": "cuts.ini"}
    return sorted(set(data.values) - set(apply_cuts(data, parse_cuts([cut])).values))


@pytest.mark.parametrize(
    ("cut", "expected"),
    [
        ({"kind": "w"}, [4, 5]),
        ({"kind": "gamma_t", "pairs": [[2, 1]]}, [3]),
        ({"kind": "w", "pairs": [[2, 1]]}, [5]),
        ({"bins": [1]}, [0, 1, 3]),
        ({"lens_bins": [2]}, [3, 5]),
        ({"bins": [2], "lens_bins": [1]}, [2]),
    ],
)
def test_cuts_count_lenses_and_sources_apart(cut, expected):
    assert dropped(cut | {"drop": True}) == expected


def test_pairs_need_a_kind_only_among_several_statistics():
    cut = {"pairs": [[1, 2]], "drop": True}
    assert dropped(cut, DATA.select([2, 3])) == [2]
    with pytest.raises(xl.InputError, match="needs a kind"):
        dropped(cut)
    for cut in ({"lens_bins": [3]}, {"bins": [3]}, {"kind": "gamma_t", "pairs": [[1, 2], [1, 1]]}):
        with pytest.raises(xl.InputError, match="names bins that the data lack"):
            dropped(cut | {"drop": True})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("angle_range_gammat_1_2 = 170 190\nangle_range_gammat_2_1 = 110 130", [3]),
        ("angle_range_wtheta_2_1 = 1 2\ncut_gammat = 1,2", [2, 5]),
        ("cut_wtheta = 1,1 1,3\ncut_xip = 2,1", [1, 4]),
        ("cut_galaxy_shear_xi = 2,1\nangle_range_galaxy_xi_1_1 = 1 2\ncut_shear_xi_plus = 1,1", [0, 3, 4]),
        ("data_sets = shear_xi_plus galaxy_xi\ncut_galaxy_xi = 1,1", [2, 3, 4]),
        ("data_sets = xip wtheta\ncut_wtheta = 1,1", [2, 3, 4]),
    ],
)
def test_ini_files(text, expected, caplog):
    assert dropped(text) == expected
    assert ("drop gamma_t, which `statistics`" in caplog.text) == ("data_sets" in text)


NAMED = replace(DATA, source_names=["Src_0", "Src_1"], lens_names=["lens_0", "lens_1"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("angle_range_galaxy_shear_xi_plus_Src_0_Src_1 = 1 2", [1]),
        ("angle_range_galaxy_shearDensity_xi_t_Src_0_lens_1 = 1 2", [3]),
        ("angle_range_galaxy_shearDensity_xi_t_lens_0_Src_1 = 1 2", [2]),
        ("angle_range_galaxy_density_xi_lens_0_lens_0 = 1 2\ncut_galaxy_shear_xi_plus = Src_0,Src_0", [0, 4]),
        ("data_sets = galaxy_shearDensity_xi_t galaxy_density_xi", [0, 1]),
        ("keep_tracers = Src.* lens_0", [3, 5]),
    ],
)
def test_cuts_by_the_names_of_tracers(text, expected):
    assert dropped(text, NAMED) == expected


def test_tracers_that_are_unknown_or_ambiguous_are_pointed_out(caplog):
    assert dropped("cut_galaxy_density_xi = lens_0,lens_0 lens_1,lens_2", NAMED) == [4]
    assert "lens_1,lens_2 are not among the tracers lens_0, lens_1" in caplog.text
    with pytest.raises(xl.InputError, match="can be several pairs"):
        dropped("cut_galaxy_shearDensity_xi_t = Src_0,Src_1", replace(NAMED, lens_names=NAMED.source_names))


def test_a_cut_of_an_unknown_name_is_pointed_out_if_it_may_be_meant(caplog):
    text = "cut_xip = 1,2\ncut_wtheta = 1,1\ncut_zeros = F\ncut_tangential = 2,1"
    assert dropped(text, DATA.select([0, 1, 4, 5])) == [1, 4]
    assert not caplog.text
    assert dropped(text) == [1, 4]
    assert "no cut of gamma_t, and its key cut_tangential is not used" in caplog.text


def test_keys_of_statistics_that_are_not_read_are_not_looked_at():
    text = "[a]\ncut_xip = 1,2\nangle_range_gammat_1_1 = broken\n[b]\ncut_wtheta = 1,1"
    assert dropped(text, DATA.select([0, 1])) == [1]
    assert dropped(text, DATA.select([4, 5])) == [4]
    with pytest.raises(xl.InputError, match="Name one with the key section"):
        dropped(text)


def test_an_additive_term_gets_the_bins_of_files():
    assert Additive(lambda bin_i, bin_j: 10 * bin_i + bin_j, DATA.points)({}).tolist() == [11, 12, 12, 21, 11, 12]
