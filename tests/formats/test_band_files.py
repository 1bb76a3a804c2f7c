"""Files of band powers and of B modes: their bands, their windows, and telling E modes from B modes."""

import logging
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sacc
import toys
from astropy.io import fits

import xiplike_cobaya as xl
from xiplike_cobaya.model.windows import band_windows

pytestmark = pytest.mark.usefixtures("workdir")

EDGES = [2, 6, 11, 18, 24]
KINDS = ["cl_ee", "cl_bb", "cl_ne", "cl_nn"]
EE = {"statistics": ["cl_ee"]}
SHEAR = xl.points([(0, 0)], kind="cl_ee", ell_edges=EDGES)


@cache
def windows():
    """Of `SHEAR` on a ragged mask."""
    return np.array(band_windows(xl.Survey(toys.ragged_mask(8), [0], 23), SHEAR))


def sacc_file(bands=slice(None), data_type="cl_ee", **tags):
    """As NaMaster's users write them. A tag's value is a list with an entry for each band."""
    content = sacc.Sacc()
    content.add_tracer("Misc", "wl_0", quantity="galaxy_shear")
    for k in range(len(SHEAR))[bands]:
        own = {"ell": SHEAR[k].filter.centre} | {name: values[k] for name, values in tags.items()}
        content.add_data_point(data_type, ("wl_0", "wl_0"), 1e-9 * k, **own)
    content.save_fits("bands.sacc")
    return "bands.sacc"


def window_tags(matrix=None, ell=None):
    matrix = windows() if matrix is None else matrix
    window = sacc.BandpowerWindow(np.arange(24) if ell is None else ell, matrix.T)
    return {"window": [window] * len(SHEAR), "window_ind": range(len(SHEAR))}


def everything():
    """Each kind that has bands or B modes, beside ξ⁺. The last band is cut, and the B modes have no windows."""
    points = xl.points([(0, 1)], [(1, 2)]) + xl.points([(0, 1)], [(0.1, 5)], "cosebis_b", modes=2)
    for kind in ("band_powers", "band_powers_b"):
        points += xl.points([(1, 1)], [(0.5 / 60, 5)], kind, ell_edges=[100, 141.5, 300])
    for kind, pair in zip(KINDS, [(0, 1), (0, 0), (1, 2), (2, 2)], strict=True):
        points += xl.points([pair], kind=kind, ell_edges=EDGES)[:3]
    own = [windows()[EDGES.index(p.ell[0])] if p.ell_edges and p.kind != "cl_bb" else None for p in points]
    return xl.Measurement(points, np.arange(len(points)), np.diag(1.0 + np.arange(len(points))), windows=own)


@pytest.mark.parametrize("format", ["text", "2pt", "sacc"])
def test_all_read_back(format, caplog):
    written = everything()
    xl.write_measurement("data", written, format=format)
    data = xl.read_measurement("data", statistics=["xi_plus", "cosebis_b", "band_powers", "band_powers_b", *KINDS])
    assert [(str(p), p.i, p.j, p.ell, p.ell_edges) for p in data.points] == [
        (str(p), p.i, p.j, p.ell, p.ell_edges) for p in written.points
    ]
    assert data.points[3].theta_deg == pytest.approx((0.5 / 60, 5))
    np.testing.assert_array_equal(data.cov, written.cov)
    assert ("A table holds no windows" in caplog.text) == (data.windows is None) == (format == "text")
    for found, expected in zip(data.windows or (), written.windows, strict=False):
        np.testing.assert_array_equal(found, expected)
    assert len(xl.read_measurement("data")) == 1
    with pytest.raises(xl.InputError, match="Leave ell_edges out"):
        xl.read_measurement("data", ell_edges=[2, 6, 11, 18], **EE)


@pytest.mark.parametrize("data_type", ["cl_ee", "galaxy_shear_cl_ee"])
def test_windows_show_their_edges(data_type, caplog):
    with caplog.at_level(logging.INFO):
        data = xl.read_measurement(sacc_file(data_type=data_type, **window_tags()), **EE)
    assert data.points == SHEAR
    assert f"show the edges {EDGES}" in caplog.text
    np.testing.assert_allclose(data.windows, windows())


def test_a_file_that_was_cut_takes_the_other_bands_from_the_user():
    path = sacc_file(slice(1, 3), **window_tags())
    assert xl.read_measurement(path, **EE).points[0].ell_edges == (6, 11, 18)
    assert xl.read_measurement(path, ell_edges=EDGES, **EE).points == SHEAR[1:3]


def test_a_window_between_the_integers_gives_the_same_mean():
    ell = np.arange(24) + 0.3
    data = xl.read_measurement(sacc_file(**window_tags(ell=ell)), ell_edges=EDGES, **EE)
    assert np.array(data.windows) @ np.arange(25) == pytest.approx(windows() @ ell)


@pytest.mark.parametrize(
    "tags",
    [
        {"window": [sacc.TopHatWindow(*point.ell) for point in SHEAR]},
        {"ell_min": EDGES[:-1], "ell_max": EDGES[1:]},
        {"ell_min": EDGES[:-1], "ell_max": np.subtract(EDGES[1:], 1)},
        {"ell_min": np.subtract(EDGES[:-1], 0.4), "ell_max": np.subtract(EDGES[1:], 0.4)},
    ],
    ids=["top hats", "edges", "last multipoles", "fractions"],
)
def test_the_ends_of_each_band_are_enough(tags):
    data = xl.read_measurement(sacc_file(**tags), **EE)
    assert (data.points, data.windows) == (SHEAR, None)


@pytest.mark.parametrize(
    ("tags", "options", "message"),
    [
        (dict, {}, "neither windows nor the edges of its bands. Set ell_edges"),
        (dict, {"ell_edges": [2, 6, 11]}, "ℓ run from 3.5 to 20.5"),
        (dict, {"ell_edges": [2, 11, 18, 24]}, "several ℓ within the band from 2 to 11"),
        (dict, {"ell_edges": [2, 6, 11, 18, 60]}, "far from the middle of the band"),
        (dict, {"ell_edges": [5, 2]}, "rising numbers"),
        (dict, {"theta_edges": [1, 2]}, "none of the statistics has theta_edges"),
        (lambda: window_tags(100 * windows()), {}, "adds up to 99.*convert them"),
        (lambda: window_tags(np.full((4, 24), 1 / 24)), {}, "overlap"),
        (
            lambda: {"ell_min": EDGES[:-1], "ell_max": EDGES[1:]},
            {"ell_edges": [2, 7, 11, 18, 24]},
            "Leave ell_edges out",
        ),
    ],
)
def test_bands_that_the_file_does_not_settle_are_refused(tags, options, message):
    with pytest.raises(xl.InputError, match=message):
        xl.read_measurement(sacc_file(**tags()), **options, **EE)


def test_band_powers_do_not_renumber_the_bins_of_correlation_functions():
    content = sacc.Sacc()
    for name in ("a", "b"):
        content.add_tracer("Misc", name, quantity="galaxy_shear")
    content.add_ell_cl("galaxy_shear_cl_ee", "a", "a", [10.0], [1e-9])
    content.add_data_point("galaxy_shear_xi_plus", ("b", "b"), 1e-6, theta=100, theta_min=90, theta_max=110)
    content.save_fits("both.sacc")
    assert xl.read_measurement("both.sacc").source_names == ["b"]


def test_a_table_needs_only_its_multipoles():
    Path("table.txt").write_text("# bin_i bin_j ℓ cl_EE cl_BB\n1 1 3.5 3e-9 1e-10\n1 1 8 2e-9 -1e-10\n")
    data = xl.read_measurement("table.txt", statistics=["cl_ee", "cl_bb"], ell_edges=EDGES)
    assert data.points == SHEAR[:2] + xl.points([(0, 0)], kind="cl_bb", ell_edges=EDGES)[:2]
    assert data.values.tolist() == [3e-9, 2e-9, 1e-10, -1e-10]


def test_two_sets_of_bands_are_not_written_as_one():
    data = xl.Measurement(SHEAR + xl.points([(0, 1)], kind="cl_ee", ell_edges=[2, 24]), np.ones(5))
    with pytest.raises(xl.InputError, match="one set of ell_edges"):
        xl.write_measurement("data.csv", data)
    with pytest.raises(xl.InputError, match="4 windows for 5 points"):
        replace(data, windows=windows())


@pytest.mark.parametrize(("signal", "kind"), [(3, "band_powers"), (0, "band_powers_b")])
def test_statistics_decides_between_e_and_b_modes_and_the_wrong_choice_is_warned_of(signal, kind, caplog):
    """The file is as KiDS's, with only the bands' centres and one name for both."""
    points = xl.points(toys.pairs(2), [(0.5 / 60, 5)], "band_powers", ell_edges=np.geomspace(100, 1500, 9))
    values = signal + np.random.default_rng(0).normal(size=24)
    xl.write_measurement("ours.fits", xl.Measurement(points, values, np.eye(24)), format="2pt")
    with fits.open("ours.fits") as extensions:
        del extensions[0].header["XIPLIKE"]
        extensions["PeeE"] = fits.BinTableHDU.from_columns(extensions["PeeE"].columns[:5], extensions["PeeE"].header)
        extensions.writeto("kids.fits")
    for chosen in ("band_powers", "band_powers_b"):
        caplog.clear()
        data = xl.read_measurement("kids.fits", statistics=[chosen], theta_edges=[0.5, 300], theta_unit="arcmin")
        assert [(point.kind, point.ell) for point in data.points] == [(chosen, point.ell) for point in points]
        assert (f"set statistics: [{kind}]" in caplog.text) == (chosen != kind)


@pytest.mark.parametrize(("name", "statistic", "chi2"), [("bp", "band_powers", 124.60), ("cosebis", "cosebis", 306.85)])
def test_the_published_files_of_kids(surveys, caplog, name, statistic, chi2):
    for ending, right in (("with_m_bias", statistic), ("bmodes", f"{statistic}_b")):
        for chosen in (statistic, f"{statistic}_b"):
            caplog.clear()
            path = surveys / f"kids1000/{name}_{ending}.fits"
            data = xl.read_measurement(path, statistics=[chosen], theta_edges=[0.5, 300])
            assert ("looks like" in caplog.text) == (chosen != right)
    assert data.values @ np.linalg.solve(data.cov, data.values) == pytest.approx(chi2, abs=0.01)


def test_namasters_own_file(reference):
    ref, data = (
        np.load(reference / "sims_bands_24.npz"),
        xl.read_measurement(reference / "sims_bands_24.sacc", statistics=KINDS),
    )
    assert {point.ell_edges for point in data.points} == {tuple(ref["ell_edges"])}
    np.testing.assert_allclose(data.values, ref["values"][0], rtol=1e-6)
    np.testing.assert_allclose(data.windows[:18], ref["windows"][:3].reshape(18, -1))
    assert data.windows[18:] == [None] * 6
