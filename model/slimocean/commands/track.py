"""slimgen track."""

import json
import sys
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from slimgen.errors import InputError
from slimgen.files.text import seconds
from slimgen.runtime.backends import open_team_device
from slimgen.runtime.team import current_team

from ..case.loading import load_case
from ..output import files, particles
from ..replay import Replay


def _check_folder(folder: Path, overwrite: bool) -> None:
    if (folder / "checkpoint.nc").exists():
        raise InputError(f"{folder} holds a run's own results; choose another --out")
    for name in (*particles.FILES, "summary.json"):
        files.refuse_to_replace(folder / name, overwrite)


def _prepare(folder: Path) -> None:
    with files.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in (*particles.FILES, "summary.json"):
            (folder / name).unlink(missing_ok=True)


def track(options: Namespace) -> None:
    team, folder = current_team(), options.out
    case = team.together(lambda: load_case(options.case))
    step = None if options.step is None else seconds(options.step)
    if options.step is not None and not (step and step > 0):
        raise InputError(f"--step takes such as 60 or 5min, not {options.step}")
    team.together(lambda: _check_folder(folder, options.overwrite))
    flow = options.flow / "fields.nc" if options.flow.is_dir() else options.flow
    threads = options.threads or (1 if team.local_size > 1 else None)
    device = open_team_device(team, options.backend, options.precision, threads, False)
    with closing(Replay(case, flow, device, team, options.backward, step)) as replay:
        for note in replay.notes if team.leads else ():
            print(f"note: {note}", file=sys.stderr)
        team.leader_does(lambda: _prepare(folder))
        length, shown = abs(replay.period.last - replay.period.first), team.leads and sys.stderr.isatty()
        with tqdm(
            total=length, disable=not shown, bar_format="{percentage:3.0f}% |{bar:30}| {elapsed}<{remaining}"
        ) as bar:
            summary = replay.run(folder, bar.update)
    text = json.dumps({"format_version": files.FORMAT_VERSION, **summary}, indent=2) + "\n"
    team.leader_does(lambda: files.write_text(folder / "summary.json", text))
    if team.leads:
        print(*particles.summary_lines(summary["particles"]), sep="\n")
        print(f"{summary['steps']} steps of {replay.step:g} s; the results are in {folder}")
