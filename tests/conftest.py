"""Fixtures for the whole suite."""

import logging
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import remembering
import runs
from bare import bare_machine
from hypothesis import settings
from toys import skip_without

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
sys.addaudithook(bare_machine.audit)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A test that is not slow runs as on a bare machine, and so do the fixtures that are set up for it."""
    if item.get_closest_marker("slow"):
        return (yield)
    with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        for name, value in bare_machine.environment(folder).items():
            patch.setenv(name, value)
        patch.setitem(runs.ENVIRONMENT, "PATH", folder + os.pathsep + runs.ENVIRONMENT["PATH"])
        return (yield)


def _shared(name):
    folder = ROOT.parent / "shared" / name
    skip_without(folder.is_dir(), f"../shared/{name}, a folder of independent files,")
    return folder


@pytest.fixture(scope="session")
def root():
    """The checkout."""
    return ROOT


@pytest.fixture(scope="session")
def reference():
    """The folder of values computed without this project's code."""
    return _shared("reference")


@pytest.fixture(scope="session")
def surveys():
    """The folder of files published by surveys."""
    return _shared("surveys")


@pytest.fixture(scope="session")
def cases():
    """The folder of small files in awkward layouts, whose right readings are known."""
    return _shared("cases")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep the tests, and the commands they start, out of the user's cache. The workers of one run share theirs."""
    own = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XIPLIKE_CACHE", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"))
        yield


@pytest.fixture(scope="session", autouse=True)
def _remembering():
    with pytest.MonkeyPatch.context() as patch:
        remembering.remember_ccl(patch)
        remembering.remember_defaults(patch)
        yield


@pytest.fixture(autouse=True)
def _own_logging():
    """Cobaya lowers the root logger's level for good, which would change what later tests find in their logs.

    It also leaves a handler on the output of the test, which is closed afterwards.
    """
    level = logging.root.level
    earlier_handlers = list(logging.root.handlers)
    yield
    logging.root.setLevel(level)
    for handler in list(logging.root.handlers):
        if type(handler) is logging.StreamHandler and handler not in earlier_handlers:
            logging.root.removeHandler(handler)


@pytest.fixture
def workdir(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def project(workdir):
    """A working directory with the files that `runs.info` names."""
    runs.write_inputs()
    return workdir
