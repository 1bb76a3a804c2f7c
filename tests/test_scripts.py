"""The scripts of docs/ and data/ are written as a user would write them, and the little that is public for them."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special

import xiplike_cobaya as xl

ROOT = Path(__file__).parents[1]
OPTIONS_PAGE = ROOT / "docs/options_page.py"
"""This is no user's script, but a part of the manual's build. It lists the flags of the parser, which is private."""
SCRIPTS = sorted({path for folder in ("docs", "data") for path in (ROOT / folder).rglob("*.py")} - {OPTIONS_PAGE})


def private_names(source):
    """What a script imports from the package, or takes from `xl`, that is not in `__all__`."""
    used = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            used += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            used += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("xl", "xiplike_cobaya"):
            used.append(f"xiplike_cobaya.{node.attr}")
    own = {name.removeprefix("xiplike_cobaya.") for name in used if name.startswith("xiplike_cobaya.")}
    return sorted(own - {*xl.__all__, "__all__", "__version__"})


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_script_uses_only_public_names(script):
    assert private_names(script.read_text()) == []


def test_each_way_to_a_private_module_is_seen():
    source = "import xiplike_cobaya.cache; from xiplike_cobaya import sky, Mask; from xiplike_cobaya.cli import main"
    assert private_names(f"{source}; xl.model.Model; xl.Model") == ["cache", "cli.main", "model", "sky"]


@pytest.mark.parametrize(("kind", "order"), [("plus", 0), ("minus", 4), ("gamma_t", 2), ("w", 0)])
def test_the_multipoles_weights_are_bessel_functions_at_small_angles(kind, order):
    theta, ell = np.radians(np.linspace(0.2, 0.4, 201)), np.arange(100, 2001)
    mean = integrate.simpson(theta * special.jv(order, np.outer(ell + 0.5, theta)), x=theta) / integrate.simpson(
        theta, x=theta
    )
    weights = xl.multipole_weights(xl.Point(0, 1, kind, (0.2, 0.4)), 2000)[ell]
    np.testing.assert_allclose(weights / (2 * ell + 1) * 4 * np.pi, mean, atol=1e-4)


def test_the_f_sky_covariance_is_the_true_one_on_the_full_sky():
    survey, cl = xl.Survey(xl.Mask(np.ones(12 * 8**2)), [1e-8], 12), np.full((13, 1, 1), 2e-8)
    points = xl.points([(0, 0)], [(10, 20), (20, 40)])
    true = xl.Model(survey, points, cl, l_exact=12).distribution(cl).cov
    np.testing.assert_allclose(xl.f_sky_covariance(survey, points, cl), true, atol=0.02 * true.max())
