"""harmonics.nc: tidal constants, fitted by least squares from sums that the run has kept on the device."""

from pathlib import Path

import numpy as np

from ..equations.bed import BED_CHANGE
from ..model import Model
from ..storage import files

FITTED = ("elevation", "u_mean", "v_mean")
_WORST_CONDITION = 1e4


def fit(model: Model) -> np.ndarray | None:
    """Gives the leading rank A exp(−i lag), as [mean and constituents, quantity, node].

    None if the run is too short.
    """
    nodes, sums = model.plan.geometry.mesh.triangles.ravel(), []
    for field in model.plan.observations.fits:
        whole = model.domain.gathered(model.machine.read(field).reshape(-1, 6, 3))
        if whole is not None:
            sums += [np.bincount(nodes, whole[:, part].ravel()) / np.bincount(nodes) for part in range(6)]
    matrix = np.array(model.normal_matrix)
    matrix[1, 1] = matrix[0, 0]  # the mean has no sine
    if not sums or not matrix[0, 0] or not np.linalg.cond(matrix) < _WORST_CONDITION:
        return None
    solution = np.linalg.solve(matrix, np.reshape(sums, (len(matrix), -1))).reshape(-1, 2, len(FITTED), len(sums[0]))
    return solution[:, 0] - 1j * solution[:, 1]


def write_harmonics(model: Model, path: Path) -> list[str]:
    """Returns any notes for the user."""
    constants, plan = fit(model), model.plan
    risen = model.observe_at_nodes(BED_CHANGE) if model.physics.bed_moves else None

    def write() -> list[str]:
        if constants is None:
            return [
                f"the run is too short to tell {', '.join(wave.name for wave in plan.fitted)} and the mean apart; "
                f"{path.name} is not written"
            ]
        with files.drafted(path, "harmonics") as dataset:
            values = files.define_mesh(dataset, plan.geometry)
            dataset.film = float(plan.bed.film)
            if risen:
                values[BED_CHANGE], meaning = risen.level(0), plan.observations.quantities[BED_CHANGE].long_name
                files.define(
                    dataset, BED_CHANGE, "f8", ("node",), units="m", long_name=meaning, **files.on_mesh("node")
                )
            for wave, fitted in zip(plan.fitted, constants[1:], strict=True):
                reference = "Greenwich" if wave.start or wave.phase else f"{plan.period.date(0)}"
                for name, constant in zip(FITTED, fitted, strict=True):
                    parts = {
                        "amplitude": (np.abs(constant), plan.observations.quantities[name].units, "amplitude"),
                        "phase": (-np.degrees(np.angle(constant)) % 360, "degree", f"phase lag behind {reference}"),
                    }
                    for part, (array, units, meaning) in parts.items():
                        values[f"{wave.name}_{name}_{part}"] = array
                        files.define(
                            dataset,
                            f"{wave.name}_{name}_{part}",
                            "f8",
                            ("node",),
                            units=units,
                            long_name=f"{wave.name} {name} {meaning}",
                            **files.on_mesh("node"),
                        )
            for name, array in values.items():
                dataset[name][...] = array
        return []

    return model.communicator.leader_does(write) or []
