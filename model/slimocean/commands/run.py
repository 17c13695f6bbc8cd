"""slimgen run, check and init."""

import json
import shutil
import sys
from argparse import Namespace
from datetime import timedelta
from pathlib import Path

from slimgen.errors import InputError
from slimgen.files.text import suggestion
from slimgen.runtime.backends import open_device
from slimgen.runtime.gpu.device import GpuDevice
from slimgen.runtime.mpi.communicator import Communicator, current_communicator

from ..case.loading import load_case
from ..output.results import check_folder
from ..setup.fields import checked_inputs
from ..setup.memory import peak_bytes, refuse_if_too_large
from ..setup.plan import Plan
from ..setup.room import needed_bytes, within_memory
from ..shipped import EXAMPLES
from ..simulation import Simulation
from ..storage.files import writing
from .steps import step_report


def run(options: Namespace) -> int:
    communicator = current_communicator()
    folder = options.out or (options.restart.parent if options.restart else Path("results"))
    case = communicator.collectively(lambda: load_case(options.case))
    communicator.leader_does(lambda: check_folder(folder, options.restart, options.overwrite))
    with Simulation(
        case,
        backend=options.backend,
        precision=options.precision,
        threads=options.threads,
        restart=options.restart,
        kernels=options.kernels,
        gpu_aware_mpi=options.gpu_aware_mpi,
        verbose=True,
    ) as simulation:
        summary = simulation.run(folder, overwrite=options.overwrite)
    if communicator.leads and summary["signal"]:
        print(f"stopped at t = {summary['time']:g} s; go on with --restart {folder / 'checkpoint.nc'}", file=sys.stderr)
    elif communicator.leads:
        speed = summary["timings"]["simulated_days_per_day"]
        print(f"{summary['steps']} steps at {speed:,.0f} simulated days per day; the results are in {folder}")
    communicator.any(False)  # a launcher ends all ranks when one leaves with a status
    return 128 + summary["signal"] if summary["signal"] else 0


def check(options: Namespace) -> None:
    from ..benchmark.estimate import seconds_per_step

    plan, device = Plan(load_case(options.case)), open_device(options.backend, options.precision, options.threads)
    plan = within_memory(plan, device, Communicator(), Plan)
    geometry, timing = plan.geometry, plan.timing
    domain, room = plan.domain(Communicator()), None
    memory = needed_bytes(plan, device)
    on_the_host = peak_bytes(0 if device.is_gpu else memory, len(geometry.layers))
    refuse_if_too_large(on_the_host, str(options.case))
    if not isinstance(device, GpuDevice):
        memory = on_the_host
    else:
        room = device.driver.memory_bytes
        if room and memory > room:
            raise InputError(
                f"{options.case} needs {memory / 1e9:.3g} GB on {device.description}, which has {room / 1e9:.3g} GB; "
                "use single precision, fewer layers, or more devices"
            )
    all_series = checked_inputs(plan, domain)
    if options.picture:
        from ..output.case_picture import draw_case

        draw_case(plan, all_series, options.picture)
    steps = plan.case.time.duration / timing.step
    seconds = steps * seconds_per_step(plan, device)
    report = {
        "triangles": len(geometry.layers),
        "prisms": geometry.prisms,
        **step_report(plan),
        "steps": round(steps),
        "memory_bytes": round(memory),
        "device_memory_bytes": room,
        "run_seconds": seconds,
        "device": device.description,
        "notes": plan.notes + plan.inputs.notes,
        "inputs": plan.inputs.entries(),
    }
    print(
        json.dumps(report, indent=2)
        if options.json
        else "\n".join(
            [
                f"{options.case} is sound.",
                *(f"note: {note}" for note in plan.notes),
                *plan.inputs.lines(),
                *(f"note: {note}" for note in plan.inputs.notes),
                f"size      {report['triangles']:,} triangles, {geometry.prisms:,} prisms",
                f"step      {timing.description}, {round(steps):,} times",
                *timing.level_lines,
                f"limit     {timing.limit:.4g} s{' for all' * bool(timing.levels)}, "
                f"set by {timing.cause} at {report['step_limited_at']}",
                f"memory    about {memory / 1e6:,.0f} MB" + (f", of the device's {room / 1e6:,.0f} MB" if room else ""),
                f"run time  about {timedelta(seconds=round(seconds))} on "
                f"{device.description}, scaled from a small mesh"
                + "; moving the bed adds to that"
                * plan.physics.bed_moves,
            ]
        )
    )


def init(options: Namespace) -> None:
    examples = {path.name: path for path in sorted(EXAMPLES.iterdir()) if path.is_dir()}
    if options.list:
        for name, path in examples.items():
            first = next(file for file in (path / "case.toml", *path.glob("*.py")) if file.exists())
            print(f"{name:12}", first.read_text(encoding="utf-8").split("\n")[0].strip('#" '))
        return
    if options.example not in examples:
        raise InputError(
            f"there is no example called {options.example}{suggestion(options.example, examples)} "
            f"The examples are {', '.join(examples)}. To name the folder: slimgen init bay {options.example}"
        )
    folder = options.folder or Path(options.example)
    files = [path for path in sorted(examples[options.example].iterdir()) if path.is_file()]
    if taken := [folder / path.name for path in files if (folder / path.name).exists()]:
        raise InputError(f"{taken[0]} is already there; name another folder")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copyfile(path, folder / path.name)
    print(f"wrote {', '.join(path.name for path in files)} to {folder}")
    if (folder / "case.toml").exists():
        print(f"next: slimgen run {folder / 'case.toml'}")
