"""The shipped CUDA and HIP sources and the real bindings, on a stand-in driver."""

import pytest

import standin
from support import TIDAL, assert_close, assert_same_bits, changed, require_module, require_program, slimgen, write_case

MODULES = {"cuda": "cuda", "pycuda": "pycuda", "hip": "rocm"}
CASE = changed(TIDAL, time={"duration": 60})


@pytest.fixture(scope="module")
def setting(tmp_path_factory):
    require_program("g++")
    folder = tmp_path_factory.mktemp("standin")
    case = write_case(folder / "case.toml", CASE)
    slimgen("run", case, "--backend", "c", "--out", folder / "c")
    return folder, case, standin.environment(folder)


def run(setting, backend, out, *more, variables=(), **options):
    _, case, environment = setting
    require_module(MODULES.get(backend, "cuda"))
    return slimgen(
        "run",
        case,
        "--backend",
        backend,
        "--out",
        out,
        *more,
        module="standin",
        env=environment | dict(variables),
        **options,
    )


@pytest.mark.parametrize("backend", MODULES)
def test_steps_match_c(setting, backend, tmp_path):
    result = run(setting, backend, tmp_path)
    assert_close(tmp_path, setting[0] / "c", 1e-10)
    counts = dict(word.split("=") for word in result.stdout.split("\n")[-2].split())
    assert counts["allocated"] == "0"
    if backend != "pycuda":
        assert int(counts["graph_launches"]) >= 2 and counts["priority_streams"] == "1"


@pytest.mark.long
@pytest.mark.parametrize("backend", ["cuda", "hip"])
def test_chains_match_c(setting, backend, tmp_path):
    slimgen("run", setting[1], "--backend", "c", "--precision", "single", "--out", tmp_path / "c")
    run(setting, backend, tmp_path / "chained", "--precision", "single")
    assert_close(tmp_path / "chained", tmp_path / "c", 1e-4)
    require_module("mpi4py")
    run(setting, backend, tmp_path / "two", "--precision", "single", ranks=2, variables={"SLIMGEN_POISON_GHOSTS": "1"})
    assert_same_bits(tmp_path / "two", tmp_path / "chained")


@pytest.mark.parametrize("backend", MODULES)
@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("STANDIN_MEMORY", "300000", "could not allocate"),
        ("STANDIN_REFUSE", "continuity", "could not launch continuity"),
    ],
)
def test_failures_are_explained(setting, backend, variable, value, message, tmp_path):
    result = run(setting, backend, tmp_path, variables={variable: value}, check=False)
    assert result.returncode == 2 and message in result.stderr and "Traceback" not in result.stderr


def test_auto_takes_the_gpu(setting, tmp_path):
    assert "backend cuda: CUDA device 0, Stand-in (sm_80)" in run(setting, "auto", tmp_path).stderr


def test_all_ranks_stop_when_one_is_refused_its_gpu(setting, tmp_path):
    result = run(setting, "auto", tmp_path, ranks=2, variables={"STANDIN_BUSY": "1"}, check=False, timeout=120)
    assert result.returncode == 2 and result.stderr.count("rank 0 found the cuda back end, and rank 1 c;") == 1


def test_ranks_take_their_own_devices_and_may_hand_mpi_device_memory(setting, tmp_path):
    run(setting, "cuda", tmp_path / "one")
    for name, flags in (("staged", ()), ("aware", ("--gpu-aware-mpi",))):
        result = run(setting, "cuda", tmp_path / name, *flags, ranks=2, variables={"SLIMGEN_POISON_GHOSTS": "1"})
        assert "rank 1: CUDA device 1" in result.stderr
        assert_same_bits(tmp_path / name, tmp_path / "one")
