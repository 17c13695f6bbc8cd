"""What a moving bed adds to a 2D run: python benchmarks/sediment.py [DATA]

Each case runs a tide with a fixed bed, with bed load, and with one suspended class too. They take short turns on one
thread, so that all meet the same noise. Shinnecock needs the folder of data.
"""

import re
import sys
import tempfile
import time
from pathlib import Path

from days import CASES, ROOT, TIDE

from slimocean import Simulation

TURNS = 200

INLET = (ROOT / "examples/inlet/case.toml").read_text()
SAND = "\n[sediment.sand]\ndiameter = 0.25e-3\nsuspended = {}\n"


def measure(name: str, text: str, folder: Path) -> str:
    simulations, spent = [], [0.0] * 3
    for number, sand in enumerate(("", SAND.format("false"), SAND.format("true"))):
        (case := folder / f"{number}.toml").write_text(text + sand)
        simulations.append(Simulation(case, backend="c", precision="single", threads=1))
    for turn in range(1, TURNS + 1):
        for number, simulation in enumerate(simulations):
            began = time.process_time()
            while simulation.time < TIDE * turn / TURNS:
                simulation.step()
            spent[number] += time.process_time() - began
    fixed, rolling, suspended = (
        seconds / simulation.time for seconds, simulation in zip(spent, simulations, strict=True)
    )
    return (
        f"{name}: bed load adds {rolling / fixed - 1:.0%} to a fixed bed's time, and a suspended class "
        f"{(suspended - rolling) / fixed:.0%} more, which is {suspended / rolling - 1:.0%} of the time with bed load"
    )


def main() -> None:
    plain = re.sub(r"\[(sediment.sand|bed)\][^\[]*", "", INLET)
    cases = {"inlet": plain}
    with tempfile.TemporaryDirectory() as folder:
        if sys.argv[1:]:
            Path(folder, "data").symlink_to(Path(sys.argv[1]).resolve())
            cases["shinnecock"] = CASES["shinnecock"]
        for name, text in cases.items():
            print(measure(name, text, Path(folder)), flush=True)


if __name__ == "__main__":
    main()
