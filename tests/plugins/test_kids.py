"""KiDS-1000: its download, against a server on this machine, and its real files."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import cobaya
import numpy as np
import pytest
import runs
from cobaya.install import install
from cobaya.yaml import yaml_load_file

import xiplike_cobaya as xl
from xiplike_cobaya.formats.chains import read_chain
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.matter import Recipe
from xiplike_cobaya.spectra.tracers import Source
from xiplike_cobaya.spectra.universe import Universe
from xiplike_cobaya.surveys.kids1000 import KIDS1000
from xiplike_cobaya.surveys.release import PublicFile

NAME = "xiplike_cobaya.KiDS1000Gaussian"
BEST_FIT = {  # of Asgari et al. (2021)
    **{"A_s": 4.29966e-9, "omega_c": 0.07914, "omega_b": 0.01912, "h": 0.66643, "n_s": 0.92699, "A_bary": 2.81646},
    **{"A_IA": 0.38712, "dz_1": 0.00244, "dz_2": 0.00895, "dz_3": -0.01799, "dz_4": -0.01395, "dz_5": 0.00685},
}


@pytest.fixture
def served(workdir, monkeypatch):
    """The folder that the pinned addresses now point to."""
    (folder := workdir / "served").mkdir()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for role, file in KIDS1000.files.items():
            (folder / role).write_text(role)
            address = f"http://127.0.0.1:{server.server_port}/{role}"
            monkeypatch.setitem(
                KIDS1000.files, role, PublicFile(file.name, address, hashlib.sha256(role.encode()).hexdigest())
            )
        yield folder
        server.shutdown()


def run_installer(root):
    install(yaml_load_file(str(root / "yaml/kids1000_exact.yaml")), path="packages", no_set_global=True)


def test_cobaya_install(served, root):
    run_installer(root)
    assert Path("packages/data/kids1000/footprint_moc.fits").read_text() == "mask"
    assert xl.KiDS1000Exact.is_installed("packages/data/kids1000")


@pytest.mark.parametrize("spoil", [lambda path: path.write_text("other"), Path.unlink], ids=["changed", "absent"])
def test_a_bad_download_leaves_nothing(served, root, spoil):
    spoil(served / "data")
    with pytest.raises(cobaya.LoggedError):
        run_installer(root)
    assert not list(Path("packages/data/kids1000").iterdir())


def test_missing_files_name_the_remedy(root, workdir):
    configuration = yaml_load_file(str(root / "yaml/kids1000_gaussian.yaml"))
    with pytest.raises(cobaya.LoggedError, match="Run cobaya-install"):
        cobaya.get_model(configuration, packages_path=str(workdir))


def at_the_best_fit(root, surveys, name):
    configuration = yaml_load_file(str(root / f"yaml/kids1000_{name}.yaml"))
    next(iter(configuration["likelihood"].values()))["path"] = str(surveys / "kids1000")
    configuration["theory"][runs.THEORY]["emulate"] = False
    configuration["params"] |= {"A_s": {"prior": {"min": 0, "max": 1}}, "S8": None}
    return cobaya.run({**configuration, "sampler": {"evaluate": {"override": BEST_FIT}}, "output": None})[1]


@pytest.mark.slow
def test_chi_squared_at_the_published_best_fit(root, surveys):
    sampler = at_the_best_fit(root, surveys, "gaussian")
    sample = sampler.products()["sample"]
    assert len(sampler.model.likelihood[NAME].analysis.data) == 225
    print(sample["chi2"][0])
    assert sample["chi2"][0] == pytest.approx(260.3, abs=2)
    assert sample["S8"][0] == pytest.approx(0.764, abs=0.002)


def test_the_examples_fiducial_has_the_spectra_of_the_covariance(root, surveys):
    theory = yaml_load_file(str(root / "yaml/kids1000_exact.yaml"))["theory"][runs.THEORY]
    folder, nz = surveys / "kids1000/theory/shear_cl", xl.read_nz(surveys / "kids1000/xipm_with_m_bias.fits")
    ell = np.loadtxt(folder / "ell.txt")
    large = (ell > 8) & (ell < 1000)
    universe = Universe(
        Galaxies([Source(n, i) for i, n in enumerate(nz, 1)]),
        {**theory["fiducial"], "m_nu": 0.06},
        Recipe("camb", theory["nonlinear"], 0.5),
    )
    published = np.transpose([np.loadtxt(folder / f"bin_{i}_{i}.txt")[large] for i in range(1, 6)])
    np.testing.assert_allclose(universe.spectra(ell[large]).e_modes.diagonal(0, 1, 2), published, rtol=0.04)


@pytest.mark.slow
def test_the_exact_likelihood_converges_across_the_prior(root, surveys, caplog):
    model = at_the_best_fit(root, surveys, "exact").model
    assert not [r for r in caplog.records if r.levelname == "WARNING" and r.name.startswith("xiplike")]
    peak = model.loglike(BEST_FIT)[0]
    for change in ({"A_s": 1e-10}, {"A_s": 1.3e-8}, {"A_IA": -6}, {"A_IA": 6}, {"A_s": 1.3e-8, "A_IA": 6}):
        assert -np.inf < model.loglike(BEST_FIT | change)[0] < peak - 10


@pytest.mark.slow
@pytest.mark.long
def test_the_widest_bin_alone(surveys, workdir):
    folder = surveys / "kids1000"
    xl.write_measurement("xi.csv", xl.Measurement(xl.points([(0, 0)], [(147.4 / 60, 5)]), [1.20755e-6]))
    options = {"estimator": "pair_counts", "mask": str(folder / "mask_nside256.fits.gz"), "lmax": None}
    options |= {"sigma_e": 0.2703, "n_gal_arcmin2": 1.143}
    theory = {"nz": str(folder / "nz_bin5.asc"), "transfer": "camb", "fiducial": {"S8": 0.769}}
    params = {"S8": {"prior": {"min": 0.1, "max": 2}, "ref": 1, "proposal": 0.2}}
    means = []
    for name in (runs.EXACT, runs.GAUSSIAN):
        sampler = {"mcmc": {"Rminus1_stop": 0.005, "learn_every": 3000, "seed": 1}}
        runs.write_config(runs.info(name, theory, params, **options), output="chain", sampler=sampler)
        runs.shell("cobaya-run --force run.yaml")
        chain = read_chain("chain", 0.1)
        print(f"{name}: S8 = {chain.mean('S8'):.3f} ± {chain.std('S8'):.3f}")
        means.append(chain.mean("S8"))
    assert 0.8 < means[1] < means[0] < 1.5
