"""The emulator's training, apart from any likelihood."""

import numpy as np

import xiplike_cobaya as xl
from xiplike_cobaya.spectra.emulator.domain import Domain
from xiplike_cobaya.spectra.emulator.emulator import Subject
from xiplike_cobaya.spectra.emulator.measure import Ellipsoid, ErrorMeasure
from xiplike_cobaya.spectra.emulator.training import trained
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.matter import Recipe
from xiplike_cobaya.spectra.parameters import resolve
from xiplike_cobaya.spectra.tracers import Source
from xiplike_cobaya.spectra.universe import Universe


def test_a_sharp_posterior_may_lie_near_all_the_training_points():
    """It does under narrow priors. The rough process that has served the fit then becomes the emulator's own."""
    galaxies = Galaxies([Source(xl.RedshiftDistribution([0.2, 0.7, 1.2], [0, 1, 0]), 1)])
    recipe = Recipe("eisenstein_hu", "linear")
    fiducial = Universe(galaxies, {}, recipe).light_cone([10, 100, 1000])
    domain = Domain.of({name: (value, value) for name, value in resolve({}).items()} | {"S8": (0.78, 0.82)})

    def spectra(cone):
        return galaxies.spectra(cone, {}).e_modes

    def signal(cone):
        return 30 * (spectra(cone) / spectra(fiducial))[..., 0, 0]

    def fit(light_cones):
        light_cones(np.array([[0.5]]))
        return Ellipsoid(np.array([0.5]), np.array([[0.04]]))

    views = [lambda cone: [signal(cone)]]
    measure = ErrorMeasure(views, signal(fiducial), signal, fiducial, lambda cone: [spectra(cone)], fit)
    emulation = trained(Subject.of(recipe, domain, fiducial.ell, None), measure, None, (0.002,), False)

    is_sure, cone = emulation.light_cone(resolve({}))
    assert is_sure
    assert np.sum((signal(cone) - signal(fiducial)) ** 2) < 0.002
