"""Files of COSEBIs, and of the statistics that look like them."""

from pathlib import Path

import numpy as np
import pytest
import toys
from astropy.io import fits

import xiplike_cobaya as xl

pytestmark = pytest.mark.usefixtures("workdir")

POINTS = xl.points(toys.pairs(2), [(2 / 60, 5)], "cosebis", modes=3)
COSEBIS = {"statistics": ["cosebis"]}


def kids_file(name="En", quantities=("GEF", "GBF"), modes=(1, 2, 3)):
    """As KiDS writes them: the modes stand in ANG, which is said to be in arcminutes, and there is no range."""
    bins = np.transpose([point.bins for point in POINTS])
    columns = [fits.Column(f"BIN{n}", "K", array=own) for n, own in enumerate(bins, 1)]
    columns += [fits.Column("VALUE", "D", array=np.arange(9.0)), fits.Column("ANG", "D", "arcmin", array=modes * 3)]
    header = fits.Header({"2PTDATA": True, "EXTNAME": name, "QUANT1": quantities[0], "QUANT2": quantities[1]})
    fits.BinTableHDU.from_columns(columns, header).writeto("kids.fits")
    return "kids.fits"


def test_a_file_of_kids_takes_its_range_from_the_user():
    data = xl.read_measurement(kids_file(), theta_edges=[2, 300], **COSEBIS)
    assert [str(point) for point in data.points] == [str(point) for point in POINTS]
    assert data.values.tolist() == list(range(9))


@pytest.mark.parametrize(
    ("written", "options", "message"),
    [
        ({}, {}, r"holds no ξ±, only cosebis.*statistics: \[cosebis\]"),
        ({}, COSEBIS, r"does not state the angles.*theta_edges: \[2, 300\]"),
        ({}, {**COSEBIS, "theta_edges": [2, 30, 300]}, "one range"),
        ({"modes": (0, 1, 2)}, {**COSEBIS, "theta_edges": [2, 300]}, "modes 1 to 20"),
        ({"modes": (1, 2, 1)}, {**COSEBIS, "theta_edges": [2, 300]}, "twice, as if for two ranges"),
        ({"name": "Bn"}, COSEBIS, "holds no cosebis, only cosebis_b"),
        ({"name": "PeeE", "quantities": ("GEF", "GEF")}, {}, "holds no ξ±, only band_powers"),
        ({"name": "spectra", "quantities": ("GEF", "GEF")}, COSEBIS, "holds no cosebis, only cl_ee"),
        ({"name": "PneE", "quantities": ("GPF", "GEF")}, {}, "PneE are KiDS's band powers of lenses.*not supported"),
        ({}, {"statistics": ["cosebis", "cosebis_b"]}, "En holds either cosebis or cosebis_b"),
        ({}, {"statistics": ["cl_eb"]}, "between B modes and another field.*not supported"),
    ],
)
def test_what_cannot_be_used_is_refused_as_what_it_is(written, options, message):
    with pytest.raises(xl.InputError, match=f"(?i){message}"):
        xl.read_measurement(kids_file(**written), **options)


@pytest.mark.parametrize("format", ["text", "2pt", "sacc"])
def test_they_read_back_beside_correlation_functions(format):
    points = xl.points([(0, 1)], [(1, 2), (2, 4)]) + POINTS
    xl.write_measurement("data", xl.Measurement(points, np.arange(11), np.diag(np.arange(1.0, 12))), format=format)
    for statistics, kept in ((["cosebis"], range(2, 11)), (["xi_plus", "cosebis"], range(11)), (None, range(2))):
        data = xl.read_measurement("data", statistics=statistics)
        assert [str(point) for point in data.points] == [str(points[k]) for k in kept]
        assert data.values.tolist() == (data.cov.diagonal() - 1).tolist() == list(kept)
    with pytest.raises(xl.InputError, match="Leave theta_edges out"):
        xl.read_measurement("data", theta_edges=[0.5, 300], **COSEBIS)


def test_a_table_needs_only_its_modes():
    Path("table.txt").write_text("# bin_i bin_j n E_n\n1 2 1 3e-10\n1 2 2 4e-10\n")
    data = xl.read_measurement("table.txt", theta_edges=[30, 300], theta_unit="arcmin", **COSEBIS)
    assert data.points == xl.points([(0, 1)], [(0.5, 5)], "cosebis", modes=2)
    assert data.values.tolist() == [3e-10, 4e-10]


@pytest.mark.parametrize(
    ("path", "bins", "modes", "first"),
    [
        ("kids_legacy/KiDS_Legacy_cosebis.fits", 6, 6, 1.1436e-10),
        ("des/y3_xipm_with_kids_cosebis.fits", 5, 5, -1.8864e-10),
    ],
)
def test_the_published_files(surveys, path, bins, modes, first):
    data = xl.read_measurement(surveys / path, theta_edges=[2, 300], **COSEBIS)
    assert [(*p.bins, p.mode) for p in data.points] == [
        (i + 1, j + 1, n + 1) for i, j in toys.pairs(bins) for n in range(modes)
    ]
    assert (len(data.nz), data.values[0]) == (bins, pytest.approx(first, rel=1e-4, abs=0))
    np.testing.assert_array_equal(data.cov.diagonal(), fits.getdata(surveys / path, "COVMAT").diagonal()[-len(data) :])
