"""The quick version of each verification case that is short enough."""

import json

import pytest

from slimocean.verification import CASES, DATA_CASES
from slimocean.verification.harness import Harness, at_least, at_most
from support import DATA, long, needs_data

TOO_LONG = {"seamount"}
TESTED_APART = {"thacker", "sweep"}
LONG = {
    "conservation",
    "month-of-budgets",
    "raised-datum",
    "default-order",
    "beach",
    "open-ekman",
    "open-shelf",
    "lake-at-rest",
    "lake-seiche",
    "lock-exchange",
    "surface-budgets",
    "time-order",
    "tidal-flats",
    "wave-set-up",
    "sinking-bed",
    "dune",
    "dam-break",
    "hydraulic-jump",
    "particles-and-dye",
    "particles-on-flats",
    "particle-columns",
    "twin-flat",
    "twin-layers",
    "gradients",
    "gradient-sweep",
}


def assert_passes(case, **options):
    checks = list(case(Harness(quick=True, threads=1, **options)))
    assert checks and not [check for check in checks if not check.passed]


@pytest.mark.parametrize(
    "name", [long(name) if name in LONG else name for name in CASES if name not in TOO_LONG | TESTED_APART]
)
def test_case(name):
    assert_passes(CASES[name])


def test_thacker():
    """The plain shore misses Thetis's figure on the coarsest mesh; it must not get worse."""
    checks = list(CASES["thacker"](Harness(quick=True, threads=1)))
    (plain,) = (check for check in checks if check.limit is None)
    assert plain.figure < 0.44 and all(check.passed for check in checks)


@pytest.mark.long
@pytest.mark.opencl
def test_opencl_loses_no_slow_source():
    """A compiler that reordered the compensated sums would undo them."""
    assert_passes(CASES["slow-sources"], backend="opencl")


def test_single_precision():
    assert_passes(CASES["estuary"], precision="single")


@needs_data
@pytest.mark.parametrize(
    "name", ["broome", "annulus", long("malpasset"), long("viollet"), long("florence"), long("trench"), long("bend")]
)
def test_case_on_public_data(name):
    assert_passes(DATA_CASES[name], data=DATA)


def test_a_folder_for_pictures_that_cannot_be_made_is_refused(refused, tmp_path):
    (tmp_path / "file").touch()
    assert "file/drawn" in refused("verify", "channel", "--backend", "c", "--pictures", "file/drawn")


def test_the_command_reports_each_figure_and_fails_with_one(cli, monkeypatch, tmp_path):
    status, output, _ = cli("verify", "channel", "--json", "--backend", "c", "--pictures", "drawn")
    assert status == 0 and set(json.loads(output)[0]) == {"name", "figure", "limit", "passed"}
    assert (tmp_path / "drawn/channel.png").stat().st_size > 5000
    monkeypatch.setitem(CASES, "channel", lambda harness: iter([at_most("a", 2, 1), at_least("b", float("nan"), 1)]))
    status, output, _ = cli("verify", "channel")
    assert status == 1 and "0 passed, 2 failed" in output
