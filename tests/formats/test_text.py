"""Text as people save it gives the numbers of the clean file, or a message. It is never misread."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xiplike_cobaya as xl
from xiplike_cobaya.formats.matrices import read_matrix
from xiplike_cobaya.formats.scale_cuts import read_scale_cuts

STYLES = st.fixed_dictionaries(
    {
        "separator": st.sampled_from([",", ", ", ";", "\t", " ", "   "]),
        "decimal_comma": st.booleans(),
        "exponent": st.sampled_from("eEdD"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "title": st.sampled_from(["", "Résultats, run 12", "# a comment: 3 4", "Table 1"]),
        "header_mark": st.sampled_from(["", "# "]),
        "blank_rows": st.booleans(),
        "gzip": st.booleans(),
        "shuffle": st.randoms(use_true_random=False),
    }
)
FINITE = st.floats(-1e3, 1e3).map(lambda x: float(f"{x:.6e}"))


def save(folder, names, rows, style):
    def cell(value):
        if not isinstance(value, float):
            return style["case"](str(value))
        text = f"{value:.15e}".replace("e", style["exponent"])
        text = text.replace(".", ",") if style["decimal_comma"] else text
        return f'"{text}"' if "," in text and "," in style["separator"] else text

    order, rows = style["shuffle"].sample(range(len(names)), len(names)), style["shuffle"].sample(rows, len(rows))
    header, *lines = (style["separator"].join(cell(row[c]) for c in order) for row in [names, *rows])
    newline = style["newline"] * (1 + style["blank_rows"])
    content = newline.join([style["title"], style["header_mark"] + header, *lines, ""]).encode(style["encoding"])
    (folder / "table").write_bytes(gzip.compress(content) if style["gzip"] else content)
    return folder / "table"


@settings(max_examples=200)
@given(STYLES, st.lists(FINITE, min_size=4, max_size=4), st.sampled_from([("deg", 1), ("arcmin", 60)]), st.booleans())
def test_a_measurement_in_any_style(tmp_path_factory, style, values, unit, swap):
    points = xl.points([(0, 2)], [(0.5, 1), (1, 2)]) + xl.points([(1, 1), (0, 1)], [(2, 4)], "minus")
    names = ["bin_i", "bin_j", "kind", f"theta_min_{unit[0]}", f"theta_max_{unit[0]}", "xi"]
    rows = [
        [*(p.i + 1, p.j + 1)[:: -1 if swap else 1], p.kind, *(edge * unit[1] for edge in p.theta_deg), value]
        for p, value in zip(points, values, strict=True)
    ]
    data = xl.read_measurement(save(tmp_path_factory.mktemp("style"), names, rows, style))
    assert dict(zip(data.points, data.values, strict=True)) == dict(zip(points, values, strict=True))


@settings(max_examples=200)
@given(STYLES, st.sampled_from([("z", 0), ("z_low", 0.25), ("binstart", 0.25)]))
def test_redshifts_in_any_style(tmp_path_factory, style, grid):
    rows = [[0.5 * k, 1.0 + k, 9.0 - k] for k in range(4)]
    first, second = xl.read_nz(save(tmp_path_factory.mktemp("style"), [grid[0], "bin_1", "bin_2"], rows, style))
    assert first.z.tolist() == [0.5 * k + grid[1] for k in range(4)]
    assert (first.n.tolist(), second.n.tolist()) == ([1, 2, 3, 4], [9, 8, 7, 6])


def test_what_we_write_reads_back_exactly_even_with_its_rows_reordered(tmp_path):
    rng, points = np.random.default_rng(0), xl.points([(1, 1), (0, 1)], [(1 / 3, 0.7), (2, 3)], "minus")
    root = rng.standard_normal((4, 9))
    stated = {"estimator": "pseudo_cl", "lmax": 95, "ell_range": (3, 50), "pixel_window": 32}
    data = xl.Measurement(points, rng.standard_normal(4), root @ root.T, **stated)
    xl.write_measurement(tmp_path / "xi.csv", data, comment="lmax: 7\n1,2,3")
    lines = (tmp_path / "xi.csv").read_text().splitlines()
    (tmp_path / "turned.csv").write_text("\n".join(lines[:-4] + lines[:-5:-1]))
    for name in ("xi.csv", "turned.csv"):
        back = xl.read_measurement(tmp_path / name)
        assert (back.points, back.values.tolist(), back.cov.tolist()) == (
            points,
            data.values.tolist(),
            data.cov.tolist(),
        )
        assert {name: getattr(back, name) for name in stated} == stated


def write(folder, text):
    (folder / "file.txt").write_text(text, encoding="utf-8")
    return folder / "file.txt"


def test_a_wide_table_with_centres(tmp_path):
    path = write(tmp_path, "bin1 bin2 theta [arcmin] xi+ xi-\n1 2 60 1 4\n1 2 240 2 5\n")
    data = xl.read_measurement(path)
    assert [p.kind for p in data.points] == ["plus", "plus", "minus", "minus"]
    assert data.values.tolist() == [1, 2, 4, 5]
    np.testing.assert_allclose([p.theta_deg for p in data.points[:2]], [(0.5, 2), (2, 8)])
    assert xl.read_measurement(path, theta_edges=[30, 90, 300]).points[1].theta_deg == (1.5, 5)


def test_fortran_drops_the_letter_of_a_long_exponent(tmp_path):
    assert read_matrix(write(tmp_path, "1.5-100 2D+1\n−3 4 # four\n")).tolist() == [[1.5e-100, 20], [-3, 4]]


HEAD = "bin_i,bin_j,kind,theta_min_deg,theta_max_deg,xi\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD.replace("_deg", "") + "1,1,plus,2,3,1e-6", "line 1: its angles have no unit. Set theta_unit"),
        (HEAD + "1,1,plus,2,3,1e-6\n1,1,plus,3,4,nan", "line 3: column xi holds 'nan'"),
        (HEAD + "1,1,plus,2,3,\n1,1,plus,3,4,1", "line 2: column xi holds ''"),
        (HEAD + "1,1,plus,2,3,1e-6\n1,1,plus,3,4", "line 3: it has 5 value"),
        (HEAD + "1,1,plus,3,2,1e-6", "line 2: the θ bin from 3° to 2° is reversed"),
        (HEAD + "0,1,plus,2,3,1e-6", "line 2: .* bins count 1, 2, 3"),
        (HEAD + "1,1,cross,2,3,1e-6", "line 2: the kind 'cross'"),
        (HEAD + "1,2,plus,2,3,1\n2,1,plus,2,3,1", "line 3: .* duplicate"),
        (HEAD + '1,1,plus,2.5,"1,234",1', "line 2: the comma of 1,234 is ambiguous"),
        (HEAD.replace(",", ";") + "1;1;plus;2;1,234;1e-6", "line 2: the comma of 1,234 is ambiguous"),
        (HEAD + "1,1,plus,2,3,1,5e-6", "line"),
        ("1,1,2,3,1e-6", "no column bin_i"),
        ("# lmax: many\n" + HEAD + "1,1,plus,2,3,1", "lmax: many"),
        ("# format: 2\n" + HEAD + "1,1,plus,2,3,1", "newer"),
        ("i j theta_deg xip\n1 1 1 0\n1 1 2 0\n1 1 3 0\n1 1 4 0", "not a logarithmic grid. Set theta_edges"),
        ("point i j theta_deg xip cov_1\n1 1 1 1 0 1\n2 1 1 2 0 1", "wrong size"),
        ("point i j theta_deg xip cov_1 cov_2\n1 1 1 1 0 1 2\n2 1 1 2 0 2 1", "not positive definite"),
        ("", "no rows of numbers"),
    ],
)
def test_a_bad_measurement_is_refused_by_file_and_line(tmp_path, text, message):
    with pytest.raises(xl.InputError, match=f"file.txt.*{message}"):
        xl.read_measurement(write(tmp_path, text))


def test_a_column_of_remarks_is_passed_over(tmp_path):
    (only,) = xl.read_nz(write(tmp_path, "z;n;Remarks\n0;1,5;checked\n1;2,125;\n2;3;odd\n"))
    assert only.n.tolist() == [1.5, 2.125, 3]


def test_redshifts_without_a_header_are_centres_unless_told(tmp_path, caplog):
    path = write(tmp_path, "# cut: z_low = 0.3\n0 0\n1 2\n2 1\n")
    assert xl.read_nz(path)[0].z.tolist() == [0, 1, 2]
    assert "taking its redshifts as centres" in caplog.text
    assert xl.read_nz(path, grid="lower_edges")[0].z.tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z n\n0 0\n1 0\n2 0", "empty"),
        ("z n\nO.0 1\n1 1\n2 1\n3 1", "line 2"),
        ("z n\n0 -\n1 1\n2 1\n3 1", "line 2"),
        ("z,n\n#DIV/0!,1\n1,1\n2,1\n3,1", "line 2"),
        ("z n\n0 1\n1 1\n1 2", "each given once"),
        ("z blue red\n0 1 1\n1 1 1\n2 1 1", "order of the columns"),
        ("1 0\n3 1\n2 2", "no column is named z"),
        ("0 1 5\n1 2 7\n2 3 1", "no column is named z"),
        ("z bin_2 bin_4\n0 1 1\n1 1 1\n2 1 1", "without gaps"),
        ("0\n1\n2", "densities"),
        ("z z_mid n\n0 0.5 1\n1 1.5 2\n2 2.5 1", "mean the same, but hold different redshifts"),
    ],
)
def test_bad_redshifts(tmp_path, text, message):
    with pytest.raises(xl.InputError, match=f"file.txt.*{message}"):
        xl.read_nz(write(tmp_path, text))


def test_an_indented_cut_is_never_lost(tmp_path):
    data = xl.Measurement(xl.points([(0, 0)], [(1, 2)]), [1e-6])
    all_indented = "[2pt_like]\n  data_sets = xip\n    xim\n  angle_range_xip_1_1 = 2.5 250\n"
    (cut,) = read_scale_cuts(write(tmp_path, all_indented), None, data).ranges
    assert (cut.low, cut.high) == (2.5, 250)
    with pytest.raises(xl.InputError, match=r"angle_range_xip_1_1 .* is indented, so it continues .* data_sets"):
        read_scale_cuts(write(tmp_path, all_indented.replace("  data_sets", "data_sets")), None, data)
