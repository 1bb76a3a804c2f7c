"""Files that the package writes, read back by itself and by the formats' own conventions."""

from dataclasses import replace

import healpy
import numpy as np
import pytest
import sacc
import three
from astropy.io import fits

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main

FORMATS = ["text", "2pt", "sacc"]
SETTINGS = {"estimator": "pseudo_cl", "lmax": 90, "ell_range": (3, 80), "pixel_window": 32, "integral_constraint": True}


@pytest.fixture
def data(workdir):
    return xl.read_measurement(three.saved(three.twopoint()), statistics=three.ALL, theta_edges=three.EDGES)


def written(data, form, statistics=three.ALL, **options):
    xl.write_measurement("out", data, format=form, **options)
    return xl.read_measurement("out", statistics=statistics)


@pytest.mark.parametrize("form", FORMATS)
def test_all_reads_back(data, form):
    found = written(replace(data, **SETTINGS), form)
    found = found.select(np.argsort(found.values))  # each value is its place
    assert [(p.kind, p.bins) for p in found.points] == [(p.kind, p.bins) for p in data.points]
    np.testing.assert_allclose([p.theta_deg for p in found.points], [p.theta_deg for p in data.points], rtol=1e-14)
    np.testing.assert_allclose(found.nominal_deg, data.nominal_deg, rtol=1e-14)
    np.testing.assert_array_equal(found.cov, data.cov)
    assert {name: getattr(found, name) for name in SETTINGS} == SETTINGS


@pytest.mark.parametrize("form", FORMATS[1:])
def test_curves_and_histograms_of_redshifts_keep_their_galaxies(data, form):
    steps = xl.RedshiftDistribution([0.1, 0.35, 0.8], [1, 3, 2], edges=[0, 0.2, 0.5, 1.1])
    data = replace(data, nz=[steps, data.nz[1]])
    found, z = written(data, form), np.linspace(0, 3, 77)
    for old, new in zip([*data.nz, *data.lens_nz], [*found.nz, *found.lens_nz], strict=True):
        assert new.mean == pytest.approx(old.mean, abs=1e-3 if old is steps else 1e-5)
        assert new.cumulative()(z) == pytest.approx(old.cumulative()(z) / old.cumulative()(9), abs=2e-3)


@pytest.mark.parametrize("form", FORMATS)
def test_a_bare_measurement_and_any_comment_can_be_written(workdir, form):
    data = xl.Measurement(xl.points([(0, 0), (0, 1)], [(0, 2), (2, 4)]), [4e-6, 3e-6, 2e-6, 1e-6])
    found = written(data, form, None, comment="ξ⁺ of 'my' \\ survey\nestimator: pair_counts\t" + "long " * 40)
    assert (found.points, found.cov, found.nz, found.estimator) == (data.points, None, None, None)
    assert found.values.tolist() == data.values.tolist()


def test_a_2pt_file_has_what_cosmosis_looks_up(data):
    xl.write_measurement("out.fits", data, format="2pt")
    with fits.open("out.fits") as file:
        header, values = file["COVMAT"].header, []
        for k, kind in enumerate(("plus", "minus", "gamma_t", "w")):
            table, (name, *quantities) = file[header[f"NAME_{k}"]], three.HEADERS[kind][:3]
            assert (table.name, header[f"STRT_{k}"], table.header["2PTDATA"]) == (name, len(values), True)
            assert [table.header["QUANT1"], table.header["QUANT2"], table.header["WINDOWS"]] == [*quantities, "SAMPLE"]
            assert all(file[table.header[f"KERNEL_{side}"]].header["NZDATA"] for side in "12")
            rows = [three.ROWS[int(value)] for value in table.data["VALUE"]]
            assert rows == [(kind, (row["BIN1"], row["BIN2"]), row["ANGBIN"]) for row in table.data]
            values += table.data["VALUE"].astype(int).tolist()
        np.testing.assert_array_equal(file["COVMAT"].data, three.COV[np.ix_(values, values)])


def test_the_sacc_library_finds_each_point_by_its_tracers(data):
    xl.write_measurement("out.sacc", data, format="sacc")
    content = sacc.Sacc.load_fits("out.sacc")
    theta, values, cov = content.get_theta_xi(three.TYPES["gamma_t"], "src_0", "lens_2", return_cov=True)
    own = [k for k, row in enumerate(three.ROWS) if row[:2] == ("gamma_t", (3, 1))]
    assert (theta, values) == (pytest.approx((three.EDGES[1:] + three.EDGES[:-1]) / 2), pytest.approx(own))
    np.testing.assert_array_equal(cov, three.COV[np.ix_(own, own)])
    assert np.average(content.tracers["lens_2"].z, weights=content.tracers["lens_2"].nz) == pytest.approx(1.2)


@pytest.mark.parametrize(("text", "message"), [("{", "damaged"), ("[1]", "damaged"), ('{"format": 2}', "newer")])
def test_settings_that_cannot_be_read_are_refused(data, text, message):
    xl.write_measurement("out.fits", data, format="2pt")
    fits.setval("out.fits", "XIPLIKE", value=text)
    with pytest.raises(xl.InputError, match=message):
        xl.read_measurement("out.fits")


@pytest.mark.parametrize(
    ("name", "form", "advice"),
    [
        ("mock.fits", "text", 'format="2pt"'),
        ("mock.FITS.gz", "text", 'format="2pt"'),
        ("mock_sacc.fits", "text", 'format="sacc"'),
        ("mock.sacc", "2pt", 'format="sacc"'),
        ("mock.hdf5", "text", "suggests another format"),
        ("mock.csv", "2pt", "suggests another format"),
        ("mock.fits", "sacc", None),
        ("mock.fits", "2pt", None),
        ("sacc.csv", "text", None),
        ("mock", "text", None),
    ],
)
def test_a_name_that_suggests_another_format_is_warned_of(workdir, caplog, name, form, advice):
    xl.write_measurement(name, xl.Measurement(xl.points([(0, 0)], [(1, 2)]), [1e-6]), format=form)
    assert advice in caplog.text if advice else not caplog.text
    assert xl.read_measurement(name).values.tolist() == [1e-6]


def test_an_unknown_format_is_refused(data):
    with pytest.raises(xl.InputError, match="text, 2pt, sacc"):
        xl.write_measurement("out", data, format="hdf5")


def test_the_command_measure_takes_a_format(workdir, caplog):
    healpy.write_map(
        "shear.fits", np.random.default_rng(0).normal(size=(2, 768)), column_names=["G1", "G2"], dtype=float
    )
    healpy.write_map("mask.fits", np.ones(768), dtype=float)
    command = ["measure", "shear.fits", "--mask", "mask.fits", "--theta-deg", "20", "40", "-o"]
    assert main([*command, "real.fits", "--format", "2pt"]) == 0
    assert "was written as" not in caplog.text
    assert main([*command, "table.fits"]) == 0
    assert "--format 2pt" in caplog.text
    assert fits.getdata("real.fits", "xip")["VALUE"].tolist() == xl.read_measurement("table.fits").values.tolist()


def test_an_empty_table_of_shear_is_refused(data):
    xl.write_measurement("out", data, format="2pt")
    with fits.open("out") as extensions:
        extensions["xim"].data = extensions["xim"].data[:0]
        extensions.writeto("emptied.fits")
    with pytest.raises(xl.InputError, match="Leave it out of `statistics`"):
        xl.read_measurement("emptied.fits")
    assert {point.kind for point in xl.read_measurement("emptied.fits", statistics=["xi_plus"]).points} == {"plus"}
