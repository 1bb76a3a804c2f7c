"""The record of a run, which a resumed run must match although it is made in another process."""

import sys
from pathlib import Path

from runs import shell

SCRIPT = """
from functools import partial

import xiplike_cobaya as xl
from xiplike_cobaya.plugins.cobaya.record import record_of


def bump(dz_1, kind="wide"):
    widths = [2 * number for number in (1, 2)]
    return -(dz_1**2) / widths[kind in {"wide", "broad", "loose", "vague"}]


# Python rewrites the bytecode of a function that it has called often.
shifts = xl.gaussian_prior("dz", [[1e-4]])
for _ in range(CALLS):
    bump(0.1), shifts(dz_1=0.1)

params = {"dz_1": {"prior": {"min": -1, "max": 1}}, "twice": {"derived": lambda dz_1: 2 * dz_1}}
for prior in (bump, partial(bump, kind="narrow"), shifts):
    print(repr(record_of({"params": params, "prior": {"mine": prior}})))
"""


def test_functions_have_the_same_record_in_another_process(workdir):
    records = []
    for hash_seed, calls in (("1", 0), ("2", 200)):
        Path(f"script_{calls}.py").write_text(f"CALLS = {calls}{SCRIPT}")
        records.append(shell(f"{sys.executable} script_{calls}.py", PYTHONHASHSEED=hash_seed).splitlines())
    assert records[0] == records[1]
    of_bump, _, of_shifts = records[0]
    assert of_bump != of_shifts
