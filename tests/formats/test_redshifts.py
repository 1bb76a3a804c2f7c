"""n(z) as histograms, in the layouts of their files."""

import numpy as np
import pytest
from astropy.table import Table

import xiplike_cobaya as xl

EDGES = np.linspace(0, 1.2, 7)
COUNTS = np.array([5.0, 9, 4, 6, 1, 3])
COLUMNS = {"z_low": EDGES[:-1], "z_mid": (EDGES[1:] + EDGES[:-1]) / 2, "z_high": EDGES[1:], "n": COUNTS}
COLUMNS["z"] = COLUMNS["z_mid"]


@pytest.fixture
def read(tmp_path):
    def save_and_read(columns, header="", **options):
        np.savetxt(tmp_path / "nz.txt", np.transpose(columns), header=header)
        return xl.read_nz(tmp_path / "nz.txt", **options)

    return save_and_read


def assert_is_the_histogram(nz):
    (only,) = nz
    np.testing.assert_allclose(np.diff(only.cumulative()([-1, *EDGES, 9])), [0, *(0.2 * COUNTS), 0], atol=1e-12)
    assert only.mean == pytest.approx(np.average(COLUMNS["z_mid"], weights=COUNTS))


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("layout", ["z_low z_mid z_high", "z_low z_high z_mid", "z_mid z_low z_high", "z_low z_high"])
def test_cells_need_no_header(read, caplog, layout, named):
    names = [*layout.split(), "n"]
    assert_is_the_histogram(read([COLUMNS[name] for name in names], " ".join(names) if named else ""))
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize("layout", ["z_low n", "z_mid n", "z n", "z_mid z_high n", "z_low z_mid n"])
def test_every_cell_keeps_its_galaxies(read, layout):
    assert_is_the_histogram(read([COLUMNS[name] for name in layout.split()], layout))


def test_the_option_applies_to_text_and_fits(read, tmp_path):
    assert_is_the_histogram(read([EDGES[:-1], COUNTS], grid="lower_edges"))
    Table({"Z": EDGES[:-1], "N": COUNTS}).write(tmp_path / "nz.fits")
    assert_is_the_histogram(xl.read_nz(tmp_path / "nz.fits", grid="lower_edges"))


def test_unequal_cells_with_a_gap(read, caplog):
    (only,) = read([[0, 0.1, 1], [0.1, 0.5, 2], [10, 5, 1]], "z_low z_high n")
    np.testing.assert_allclose(only.cumulative()([0.1, 0.5, 1, 2]), [1, 3, 3, 4])
    assert "divide each by its cell's width" in caplog.text


def test_points_and_placeholders_for_edges_stay_a_curve(read):
    z, n = np.linspace(0.2, 1.2, 6), [0, 1, 3, 3, 1, 0]
    for columns, header in (([z, COUNTS], "z n"), ([z, n], "z_mid n"), ([0 * z, z, 0 * z, n], "z_low z_mid z_high n")):
        assert read(columns, header)[0].edges is None


@pytest.mark.parametrize(("first", "is_curve"), [(0.009, True), (0.011, False)])
def test_a_curve_may_drop_no_more_than_half_a_percent(read, first, is_curve):
    (only,) = read([EDGES[:-1], [first, 0.2, 0.5, 0.2, 0.1 - first, 0]], "z_low n")
    assert (only.edges is None) == is_curve


def test_the_advice_for_unclear_columns(read, caplog):
    columns = [COLUMNS[name] for name in ("z_low", "z_mid", "n")]
    with pytest.raises(xl.InputError, match="z_low, z_mid or z_high for each column of redshifts"):
        read(columns)
    assert_is_the_histogram(read(columns, "z_low z_mid bin_1"))
    read(columns, "z bin_1 bin_2")
    assert "bin_1 looks like redshifts" in caplog.text


def test_a_histogram_has_the_spectra_of_its_steps():
    z = np.arange(0.00005, 1.2, 0.0001)
    steps = xl.RedshiftDistribution(z, COUNTS[np.searchsorted(EDGES, z) - 1])
    histogram = xl.RedshiftDistribution(COLUMNS["z"], COUNTS, edges=EDGES)
    cl = xl.shear_cl([histogram, steps], {"dz_1": 0.03, "dz_2": 0.03}, 100, transfer="eisenstein_hu")
    np.testing.assert_allclose(cl[2:, 0, 0], cl[2:, 1, 1], rtol=1e-3)


def test_a_curve_is_counted_at_any_redshift():
    below = xl.RedshiftDistribution([1, 2, 3], [1, 2, 3]).cumulative()
    np.testing.assert_allclose(below([-np.inf, 0, 2, 3, np.inf]), [0, 0, 1.5, 4, 4])


@pytest.mark.parametrize("edges", [[0, 1, 2], [0, 2, 1, 3], [0, 1, 2, np.inf]])
def test_edges_must_hold_their_centres(edges):
    with pytest.raises(xl.InputError, match="Give 4 rising edges"):
        xl.RedshiftDistribution([0.5, 1.5, 2.5], [1, 1, 1], edges=edges)


@pytest.mark.parametrize(
    ("name", "mean", "warning"),
    [("z_left", 0.5, ""), ("lowest_z", 0.5, "lowest_z, which is unknown"), ("zed", 0.48, "zed, which is unknown")],
)
def test_an_unknown_name_of_the_redshifts_is_named(tmp_path, caplog, name, mean, warning):
    z = np.arange(0.2, 0.77, 0.04)
    densities = [np.exp(-(((z - centre) / 0.05) ** 2) / 2) for centre in (0.56, 0.48)]
    np.savetxt(path := tmp_path / "nz.txt", np.transpose([z, *densities]), header=f"{name} n2 n1")
    assert xl.read_nz(path)[0].mean == pytest.approx(mean, abs=1e-4)
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(("row", "is_a_guess"), [("{},{},,{}", True), (",{},{},{},", False)])
def test_an_empty_column_between_bins_without_names_is_warned_of(tmp_path, caplog, row, is_a_guess):
    rows = [row.format(z, count, 2 * count) for z, count in zip(COLUMNS["z"], COUNTS, strict=True)]
    (tmp_path / "nz.csv").write_text("\n".join(rows))
    assert len(xl.read_nz(tmp_path / "nz.csv", grid="centres")) == 2
    assert ("column 3 is empty" in caplog.text) == is_a_guess
