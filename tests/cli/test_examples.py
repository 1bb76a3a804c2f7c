"""Each example in yaml/ is whole, so related files repeat each other. They may differ only where they should."""

from pathlib import Path

import pytest
from cobaya.yaml import yaml_load_file
from runs import EXACT, GAUSSIAN

from xiplike_cobaya.cli import main

FOLDER = Path(__file__).parents[2] / "yaml"
TWINS = sorted(path.stem.removesuffix("_exact") for path in FOLDER.glob("*_exact.yaml"))
OF_ONE_TWIN = {"paper": ({"l_exact"}, {"covariance"}), "stage4": (set(), {"normalized"})}
"""The options that only the exact likelihood has, and those that only its Gaussian twin has."""


def load(name):
    return yaml_load_file(str(FOLDER / f"{name}.yaml"))


def assert_same(first, second):
    """Their order counts too, since a chain's columns follow it."""
    assert list(first.items()) == list(second.items())


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.yaml")), ids=lambda path: path.stem)
def test_an_example_is_whole_and_names_only_itself(path):
    text = path.read_text(encoding="utf-8")
    assert "!defaults" not in text
    if "post" not in (example := load(path.stem)):
        assert example["output"] == f"chains/{path.stem}"
        assert f"cobaya-run yaml/{path.name}" in text


@pytest.mark.parametrize("name", TWINS)
def test_twins_differ_only_in_the_form_of_their_likelihood(name):
    exact, gaussian = load(f"{name}_exact"), load(f"{name}_gaussian")
    assert list(exact) == list(gaussian)
    for block in exact.keys() - {"output", "likelihood"}:
        assert_same(exact[block], gaussian[block])

    (exact_class, exact_options), *exact_others = exact["likelihood"].items()
    (gaussian_class, gaussian_options), *gaussian_others = gaussian["likelihood"].items()
    assert gaussian_class == exact_class.removesuffix("Exact") + "Gaussian"
    assert exact_others == gaussian_others
    for options, only_here in zip((exact_options, gaussian_options), OF_ONE_TWIN.get(name, ((), ())), strict=True):
        for option in only_here:
            del options[option]
    assert_same(exact_options, gaussian_options)


@pytest.mark.parametrize(
    ("variant", "base", "blocks"),
    [
        ("kids1000_cosebis_exact", "kids1000_exact", "theory params prior sampler"),
        ("kids1000_band_powers_exact", "kids1000_exact", "theory params prior sampler"),
        ("kids1000_des_y3", "kids1000_exact", "theory params prior sampler"),
        ("kids1000_desi_union3_cmb", "kids1000_exact", "prior sampler"),
        ("kids1000_modified_lensing", "kids1000_exact", "prior sampler"),
        ("kids1000_suppressed_power", "kids1000_exact", "prior sampler"),
        ("des_y3_published_exact", "des_y3_exact", "theory params sampler"),
        ("decade_ngc_exact", "des_y3_exact", "params sampler"),
        ("tomographic_psf", "tomographic_exact", "theory params sampler"),
    ],
)
def test_a_variant_begins_these_blocks_as_its_base_does(variant, base, blocks):
    variant, base = load(variant), load(base)
    for block in blocks.split():
        entries = list(base[block].items())
        assert list(variant[block].items())[: len(entries)] == entries


def test_the_variants_of_the_mocks_have_their_surveys():
    with_psf = load("tomographic_psf")["likelihood"]
    del with_psf[EXACT]["additive"]
    assert with_psf == load("tomographic_exact")["likelihood"]
    post = load("paper_reweight")["post"]
    assert post["add"]["likelihood"] == load("paper_exact")["likelihood"]
    assert list(post["remove"]["likelihood"]) == list(load("paper_gaussian")["likelihood"]) == [GAUSSIAN]


@pytest.mark.parametrize("command", ["check", "simulate -o skies.npz", "emcee", "fit", "covariance -o cov.fits"])
def test_a_command_seeks_a_surveys_files_where_the_flag_says(workdir, capsys, command):
    assert main([*command.split(), str(FOLDER / "kids1000_gaussian.yaml"), "-p", "my_packages"]) != 0
    assert "my_packages" in "".join(capsys.readouterr())
