"""Shifts, their errors and the verdict, on draws whose distributions are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from xiplike_cobaya.studies.draws import Change, NamedDraws, changes
from xiplike_cobaya.studies.impact import verdict


def normal_chain(rng, n=3000, correlation=0.6, mean=0.0, width=1.0):
    x = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(n + 50))[50:]
    return NamedDraws(["x"], (mean + width * x)[:, None], -(x**2) / 2, np.ones(n))


def towards(draws, mean, width):
    x = draws.values[:, 0]
    return draws.reweighted(x**2 / 2 - ((x - mean) / width) ** 2 / 2)


@pytest.mark.parametrize("paired", [True, False], ids=["reweighted", "two chains"])
def test_shifts_and_ratios_scatter_about_the_truth_as_their_errors_say(paired):
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        old = normal_chain(rng)
        new = towards(old, 0.3, 0.9) if paired else normal_chain(rng, mean=0.3, width=0.9)
        change = changes(old, new, ["x"])["x"]
        found.append([change.shift, change.ratio, change.shift_error, change.ratio_error])
    values, errors = np.split(np.array(found), 2, axis=1)
    assert np.all(np.abs(values.mean(axis=0) - [0.3, 0.9]) < 4 * values.std(axis=0) / np.sqrt(len(values)))
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), values.std(axis=0), rtol=0.15)


@pytest.mark.parametrize(
    ("shift", "ratio", "error", "answer", "doubt"),
    [
        (0.05, 1.01, 0.01, "No.", None),
        (-0.2, 1.01, 0.01, "A little.", None),
        (0.0, 0.91, 0.01, "A little.", None),
        (-0.5, 1.0, 0.01, "Yes.", None),
        (0.0, 1.3, 0.01, "Yes.", None),
        (0.09, 1.0, 0.01, "No.", '"a little"'),
        (0.2, 1.0, 0.06, "A little.", '"no" and "yes"'),
    ],
)
def test_the_verdict_follows_the_worst_parameter_and_admits_doubt(shift, ratio, error, answer, doubt):
    calm = Change((0, 1), (0, 1), 0.001, 0.001, 1.001, 0.001)
    text = verdict({"calm": calm, "worst": Change((0, 1), (shift, ratio), shift, error, ratio, error)})
    assert text.startswith(answer)
    assert "in worst" in text
    assert f"also allow {doubt}:" in text if doubt else "also allow" not in text
