"""The sampler, on posteriors whose moments and evidence are known in closed form."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest
from formulas import Known, correlated, curved_modes, funnel, long_tail, moments, normal, run, target, two_modes
from scipy import stats
from scipy.special import logsumexp

import xiplike_cobaya as xl
from xiplike_cobaya.inference.progress import Progress
from xiplike_cobaya.inference.record import Record
from xiplike_cobaya.inference.smc.goal import Goal
from xiplike_cobaya.inference.smc.mixture import Mixture
from xiplike_cobaya.inference.smc.sampler import Sampler
from xiplike_cobaya.inference.workers import working

SHORT_CUT, BRIDGE = "nearly Gaussian", "differs much"


@pytest.fixture(autouse=True)
def _log_everything(caplog):
    caplog.set_level(logging.INFO)


def assert_right(found, log_evidence, mean, width):
    """Within four of its own errors. That of a width is 1/√(2n) for a normal, and twice that is allowed."""
    assert found.effective_samples >= 1000
    assert found.log_evidence == pytest.approx(log_evidence, abs=4 * found.log_evidence_error)
    assert found.log_evidence_error < 0.05
    error, (means, widths) = found.effective_samples**-0.5, moments(found)
    assert np.abs((means - mean) / width).max() < 4 * error
    assert widths == pytest.approx(width, rel=4 * 2**0.5 * error)


def assert_finds(known, **options):
    found = run(known.target, **options)
    assert_right(found, *known[1:])
    return found


def share_below(found, parameter, value):
    return np.average(found.points[:, parameter] < value, weights=found.weights)


@pytest.mark.slow
def test_two_modes_of_unequal_width():
    found = assert_finds(Known(target(4, two_modes), -4 * np.log(20), 1.6, (0.7 * 16.36 + 0.3 * 16.04 - 1.6**2) ** 0.5))
    assert share_below(found, 0, 0) == pytest.approx(0.3, abs=0.05)


@pytest.mark.slow
@pytest.mark.long
def test_two_curved_modes_in_thirty_dimensions(caplog):
    assert share_below(assert_finds(curved_modes()), -1, 0) == pytest.approx(0.3, abs=0.05)
    assert SHORT_CUT not in caplog.text


@pytest.mark.slow
def test_a_funnel(caplog):
    found = run(target(6, funnel, pdf=stats.uniform(-30, 60)))
    assert found.log_evidence == pytest.approx(-6 * np.log(60), abs=4 * found.log_evidence_error)
    assert np.transpose(moments(found))[0] == pytest.approx([-1, 1], abs=0.1)
    assert share_below(found, 0, -3) == pytest.approx(stats.norm.cdf(-2), abs=0.015)
    assert SHORT_CUT not in caplog.text


@pytest.mark.slow
def test_the_ending_needs_no_good_mixture(monkeypatch):
    """Every fit is moved by a width and is 2.5 times too wide, so that under one of its draws in fifty is effective."""
    fit = Mixture.fit

    def spoilt(points, count, repeats, rng):
        shares, centres, factors = fit(points, 1, repeats, rng)
        return Mixture(shares, centres + factors[0].sum(axis=1), 2.5 * factors)

    monkeypatch.setattr(Mixture, "fit", spoilt)
    assert_finds(correlated(6), short_cut=False, particles=300)


@pytest.mark.slow
def test_forty_correlated_dimensions_take_the_short_cut_unless_it_is_switched_off(caplog):
    quick, tempered = correlated(40), correlated(40)
    assert_finds(tempered, short_cut=False)
    assert SHORT_CUT not in caplog.text
    assert_finds(quick)
    assert SHORT_CUT in caplog.text
    assert quick.target.engine.calls < tempered.target.engine.calls / 2


def test_the_short_cut_gives_the_posterior_and_the_evidence(caplog):
    assert_finds(correlated(5), particles=300)
    assert SHORT_CUT in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_short_cut_is_not_taken_beside_a_mode_that_few_climbs_would_find(caplog, seed):
    """Under 2% of the prior leads up to the narrow mode, and the Gaussian at the wide one fits that one perfectly."""
    found = run(target(5, two_modes), seed)
    assert SHORT_CUT not in caplog.text
    assert share_below(found, 0, 0) == pytest.approx(0.3, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "known",
    [
        Known(target(2, two_modes, pdf=stats.uniform(-30, 60)), -2 * np.log(60), [1.6], None),
        pytest.param(
            Known(target(3, funnel, pdf=stats.uniform(-30, 60)), -3 * np.log(60), [-1], None), marks=pytest.mark.long
        ),
        long_tail(),
    ],
    ids=["two modes", "funnel", "long tail"],
)
def test_over_many_seeds_the_errors_are_the_scatter(known):
    """The rms of 24 unit normals is from 0.6 to 1.45, but for 3 times in 1000. The mean's error is a bound."""
    runs = [run(known.target, seed, effective_samples=300, particles=500) for seed in range(24)]
    means, widths = np.transpose([moments(one) for one in runs], (2, 1, 0))[0]
    of_evidence = [(one.log_evidence - known.log_evidence) / one.log_evidence_error for one in runs]
    of_mean = (means - known.mean[0]) / widths * np.sqrt([one.effective_samples for one in runs])
    print(rms := np.sqrt(np.mean(np.square([of_evidence, of_mean]), axis=1)))
    assert 0.6 < rms[0] < 1.45
    assert 0.4 < rms[1] < 1.45
    if known.width is not None:
        assert widths.mean() == pytest.approx(known.width[0], abs=3 * stats.sem(widths))


@pytest.mark.parametrize(
    ("shift", "factor", "bridges"),
    [(0.3, 1.05, False), *(pytest.param(*far, True, marks=pytest.mark.slow) for far in ((3, 1), (0, 2.5)))],
)
def test_the_samples_are_of_the_exact_posterior_however_far_the_rough_one_is(caplog, shift, factor, bridges):
    posterior = target(3, lambda x: normal(x, shift / 2, factor / 2).sum(axis=1), lambda x: -2 * np.sum(x**2, axis=1))
    assert_right(run(posterior, particles=500), -3 * np.log(20), shift / 2, factor / 2)
    assert (BRIDGE in caplog.text) == bridges
    assert bridges or posterior.engine.exact_calls < 1600


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_small_shifts_of_many_parameters_need_no_bridge(caplog, seed):
    """Each of 24 parameters moves by 0.31 σ, which leaves a tenth of the rough draws effective."""
    posterior = target(24, lambda x: normal(x, 0.155, 0.5).sum(axis=1), lambda x: -2 * np.sum(x**2, axis=1))
    assert_right(run(posterior, seed=seed), -24 * np.log(20), 0.155, 0.5)
    assert BRIDGE not in caplog.text
    assert posterior.engine.exact_calls < 3000


@pytest.mark.parametrize("size", [1, pytest.param(12, marks=pytest.mark.slow)])
def test_a_tail_that_the_gaussian_lacks_is_found_among_any_other_parameters(caplog, size):
    known = long_tail(size, freedom=60)
    assert_finds(known)
    assert BRIDGE in caplog.text
    assert size > 1 or known.target.engine.exact_calls < 10_000


def test_a_region_that_only_the_exact_posterior_rejects_gets_no_samples():
    found = run(target(1, lambda x: np.where(x[:, 0] > -0.5, normal(x[:, 0]), -np.inf), lambda x: normal(x[:, 0])))
    cut = stats.truncnorm(-0.5, np.inf)
    assert_right(found, np.log(stats.norm.sf(-0.5) / 20), cut.mean(), cut.std())


@pytest.mark.parametrize(
    ("pdf", "centre", "truth"),
    [
        (stats.norm(), 20, (normal(20, 0, 2**0.5), 10, 0.5**0.5)),
        pytest.param(stats.expon(), 60, (-59.5, 59, 1), marks=pytest.mark.slow),
    ],
    ids=["normal", "exponential"],
)
def test_a_posterior_ten_sigma_up_its_prior(pdf, centre, truth):
    assert_right(run(target(1, lambda x: normal(x[:, 0], centre), pdf=pdf), particles=300), *truth)


@pytest.mark.slow
def test_a_posterior_beyond_all_that_the_prior_can_reach_is_refused():
    with pytest.raises(xl.InputError, match=r"x0 so far out in its prior's tail.*Widen"):
        run(target(1, lambda x: normal(x[:, 0], 900), pdf=stats.expon()), particles=100, max_evaluations=200_000)


TRIANGLE = lambda x0, x1: np.where(x0 > x1, 3.0, -np.inf)  # noqa: E731
CORRELATED = lambda x0, x1: 5 - ((x0 - 8) ** 2 + (x1 - x0) ** 2 / 4) / 18  # noqa: E731
RING = lambda x0, x1: -(((np.hypot(x0, x1) - 1) / 0.05) ** 2) / 2  # noqa: E731


@pytest.mark.slow
@pytest.mark.parametrize("term", [TRIANGLE, CORRELATED, RING], ids=["cut", "correlated and cut", "narrow"])
def test_the_evidence_is_that_of_the_normalised_prior(term):
    def loglike(x):
        return normal(x, (2, 0), 1.5).sum(axis=-1)

    grid = np.stack(np.meshgrid(*[np.arange(-9.995, 10, 0.01)] * 2), axis=-1)
    prior = term(grid[..., 0], grid[..., 1])
    found = run(target(2, loglike, term=term), particles=300)
    expected = logsumexp(prior + loglike(grid)) - logsumexp(prior)
    assert found.log_evidence == pytest.approx(expected, abs=4 * found.log_evidence_error + 0.002)  # the grid's own


@pytest.mark.slow
def test_groups_that_find_different_modes_stop_the_run_or_share_them():
    """With so few particles a group keeps only some of five equal modes. No run may pass that off as right."""
    centres, stops = np.linspace(-8, 8, 5), []

    def needles(x):
        return logsumexp([normal(x, centre, 0.05).sum(axis=1) for centre in centres], axis=0)

    for seed in range(3):
        try:
            found = run(target(8, needles), seed, particles=50, effective_samples=300, max_evaluations=150_000)
        except xl.ConvergenceError as error:
            stops.append(str(error))
        else:
            shares = [share_below(found, 0, centre + 1) for centre in centres]
            assert found.effective_samples < 30 or shares == pytest.approx(np.r_[1:6] / 5, abs=0.1)
    assert stops
    assert all("groups of particles disagree" in text and "`particles`" in text for text in stops)


def test_a_posterior_that_is_zero_everywhere_is_refused():
    with pytest.raises(xl.ConvergenceError, match="zero at nearly all"):
        run(target(2, lambda x: np.full(len(x), -np.inf)))


def test_an_infinite_likelihood_or_prior_is_named():
    with pytest.raises(xl.InputError, match=r"the likelihood like gives \+∞ at x0 = \d"):
        run(target(1, lambda x: np.where(x[:, 0] > 1, np.inf, 0)))
    with pytest.raises(xl.InputError, match=r"the `prior` block gives \+∞ at x0"):
        run(target(2, two_modes, term=lambda x0, x1: np.where(x0 > 1, np.inf, 0)))


@pytest.mark.slow
def test_one_seed_gives_the_same_samples_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr("xiplike_cobaya.inference.workers.own_cores", lambda: 3)
    posterior = long_tail(2).target
    with working({"": SimpleNamespace(target=posterior)}) as workers:
        shared = Sampler(Goal(200, 1), workers, Progress(None, Record())).run()
    alone, other = (run(posterior, seed, effective_samples=200) for seed in (1, 2))
    np.testing.assert_array_equal(shared.points, alone.points)
    assert shared.log_evidence == alone.log_evidence != other.log_evidence


def test_a_limit_on_the_evaluations_ends_the_run_with_a_warning(caplog):
    assert run(target(2, two_modes), particles=200, max_evaluations=1).effective_samples < 100
    assert "stopped at its max_evaluations" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("slow_part", ["rough", "exact"])
def test_a_slow_run_is_told_how_long_it_would_take(monkeypatch, caplog, slow_part):
    """The clock is the test's own, on which each point of one likelihood takes a second."""
    engine = (posterior := long_tail(2).target).engine

    def clock():
        return engine.exact_calls if slow_part == "exact" else engine.calls - engine.exact_calls

    monkeypatch.setattr("xiplike_cobaya.inference.smc.goal.perf_counter", clock)
    work = {"rough": "to explore", "exact": "for the bridge"}[slow_part]
    with pytest.raises(xl.InputError, match=rf"1e\+03 ms.*{work}.*would take \d+\.\d hours.*mcmc.*max_hours"):
        run(posterior, max_hours=1)
    start = clock()
    run(posterior, max_hours=np.inf)
    forecast = float(caplog.text.rpartition(work)[2].partition("would take ")[2].split()[0])
    assert 0.5 < 3600 * forecast / (clock() - start) < 2


@pytest.mark.parametrize(
    "option",
    [
        {"effective_samples": 5},
        {"seed": -1},
        {"particles": "x"},
        {"particles": 10**9},
        {"max_hours": 0},
        {"short_cut": "no"},
    ],
    ids=str,
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(xl.InputError, match=f"{next(iter(option))} is"):
        run(target(1, two_modes), **option)
