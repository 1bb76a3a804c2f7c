"""`transfer: cobaya`, with Cobaya's classy and with a matter power of the user's own."""

from importlib.util import find_spec

import numpy as np
import pytest
import toys
from cobaya import LoggedError, get_model
from cobaya.theory import Theory
from runs import GAUSSIAN, info

from xiplike_cobaya.plugins.cobaya import external

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.slow]
FREE = {"prior": {"min": 0, "max": 2}}
CAMB = {"camb": {"path": "global", "extra_args": {"halofit_version": "takahashi"}}}
IN_CAMB = {"As": 2.1e-9, "ombh2": 0.022, "omch2": 0.12, "H0": 68, "ns": 0.96, "mnu": 0}
CLASS = {"classy": {"path": "global", "extra_args": {"non_linear": "halofit"}}}


def model_of(theories, params, **options):
    content = info(GAUSSIAN, {"transfer": "cobaya", **options}, covariance="f_sky")
    content["theory"] |= theories
    content["likelihood"] |= {"far": {"external": lambda _self: 0, "requires": {"shear_cl": {"lmax": 2000}}}}
    return get_model(content | {"params": params})


def shear(model, point=None):
    assert np.isfinite(model.loglike(point or {})[0])
    return model.provider.get_shear_cl()


@pytest.fixture
def with_classy():
    toys.needs(find_spec("classy"), "classy")


@pytest.mark.usefixtures("with_classy")
@pytest.mark.parametrize(
    "densities",
    [
        {"omega_b": 0.022, "omega_cdm": 0.12, "Omega_m": None},
        {"Omega_b": 0.022 / 0.68**2, "omegam": 0.142 / 0.68**2},
    ],
    ids=["physical", "fractions"],
)
def test_classy_agrees_with_camb(densities):
    shared = {"A_IA": 1, "A2_IA": -1, "S8": None}
    in_class = {"A_s": 2.1e-9, "H0": 68, "n_s": 0.96, **densities}
    both = [model_of(code, own | shared, alignments="tatt") for code, own in ((CLASS, in_class), (CAMB, IN_CAMB))]
    found, expected = (model.logposterior({}, as_dict=True) for model in both)
    assert found["loglikes"][GAUSSIAN] == pytest.approx(expected["loglikes"][GAUSSIAN], abs=0.01)
    assert found["derived"]["S8"] == pytest.approx(expected["derived"]["S8"], rel=1e-3)
    if "Omega_m" in densities:
        assert found["derived"]["Omega_m"] == pytest.approx(0.142 / 0.68**2, rel=1e-6)
    np.testing.assert_allclose(*map(shear, both), rtol=5e-3)


@pytest.mark.usefixtures("with_classy")
def test_a_point_at_which_classy_has_no_non_linear_power_is_not_rejected_in_silence(caplog):
    assert model_of(CLASS, {"sigma8": 0.3, "H0": 68}).loglike({})[0] == -np.inf
    assert "set nonlinear_min_k_max" in caplog.text


def test_only_the_redshifts_of_the_galaxies_are_asked_for_and_no_more_are_needed(monkeypatch):
    """The deeper bin lies at z = 1.05 ± 0.22. A shift of 0.5 takes a third of it beyond what was asked for."""
    params = IN_CAMB | {"A_IA": 1, "dz_2": FREE}
    short = model_of(CAMB, params)
    monkeypatch.setattr(external, "MARGIN", 7)
    whole = model_of(CAMB, params)
    for shift, error in ((0, 3e-4), (0.5, 2e-3)):
        np.testing.assert_allclose(shear(short, {"dz_2": shift}), shear(whole, {"dz_2": shift}), rtol=error)
    assert [model.provider.get_Pk_grid()[1].max() for model in (short, whole)] == pytest.approx([1.64, 7], abs=0.01)


class Rescaled(Theory):
    """The non-linear excess over the linear power, times A_mod."""

    params = {"A_mod": None}  # noqa: RUF012
    provides = "Pk_grid"

    def must_provide(self, **requirements):
        return {"Pk_interpolator": requirements["Pk_grid"]}

    def get_Pk_grid(self, var_pair=("delta_tot", "delta_tot"), nonlinear=True):
        linear, whole = (self.provider.get_Pk_interpolator(var_pair, nonlinear=on) for on in (False, nonlinear))
        k, z, share = linear.k, linear.z, self.provider.get_param("A_mod")
        return k, z, (1 - share) * linear.P(z, k) + share * whole.P(z, k)


def test_a_rescaled_non_linear_power():
    """At A_mod = 0 and 1 it must be the linear and the halofit power of the theory's own cosmology."""
    model = model_of({**CAMB, "rescaled": Rescaled}, IN_CAMB | {"A_mod": FREE})
    linear, between, whole = (shear(model, {"A_mod": share}) for share in (0, 0.8, 1))
    values = {"A_s": 2.1e-9, "omega_b": 0.022, "omega_c": 0.12, "h": 0.68}
    for found, nonlinear in ((linear, "linear"), (whole, "halofit")):
        np.testing.assert_allclose(found, shear(model_of({}, values, transfer="camb", nonlinear=nonlinear)), rtol=5e-3)
    np.testing.assert_allclose(between, 0.2 * linear + 0.8 * whole, rtol=1e-3)


def test_a_power_that_ends_too_soon_stops_the_run():
    class Short(Rescaled):
        def get_Pk_grid(self, **options):
            k, z, power = super().get_Pk_grid(**options)
            return k, z[:5], power[:5]

    with pytest.raises(LoggedError, match=r"reach from z = 0 to 1\.64"):
        model_of({**CAMB, "short": Short}, IN_CAMB | {"A_mod": 1}).loglike({})


@pytest.mark.parametrize(("nonlinear", "version", "warns"), [("linear", "mead", True), ("hmcode2016", "mead", False)])
def test_a_non_linear_model_that_the_run_would_not_have_is_announced(nonlinear, version, warns, caplog):
    theories = {"camb": {"path": "global", "extra_args": {"halofit_version": version}}}
    model_of(theories, IN_CAMB, nonlinear=nonlinear, accuracy=0.5)
    assert (f"nonlinear: {nonlinear} is for the fiducial alone" in caplog.text) == warns


def test_a_sampled_wa_under_cambs_halofit_is_announced():
    content = info(GAUSSIAN, {"transfer": "camb", "accuracy": 0.5, "massive_neutrinos": 3}, covariance="f_sky")
    with pytest.warns(UserWarning, match="halofit is CAMB's"):
        get_model(content | {"params": {"wa": {"prior": {"min": -1, "max": 0}}}})


def test_curvature_and_a_users_functions_are_those_of_the_theorys_own_cosmology():
    own = {"power": "lambda linear, nonlinear: (linear + nonlinear) / 2", "lensing_factor": "lambda z, sigma8: sigma8"}
    values = {"A_s": 2.1e-9, "omega_b": 0.022, "omega_c": 0.12, "h": 0.68, "Omega_k": -0.1}
    theories = {"camb": {"path": "global", "extra_args": {"halofit_version": "mead2020"}}}
    found = shear(model_of(theories, IN_CAMB | {"omk": -0.1}, **own))
    np.testing.assert_allclose(found, shear(model_of({}, values, transfer="camb", nonlinear="hmcode2020", **own)), 5e-3)
