"""The particles' part of a checkpoint: each group's values in the order of their identities, and its tallies."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from slimgen.errors import InputError
from slimgen.runtime.swarm import AT_ONCE

from ..particles.clouds import Cloud, Clouds
from .files import crc32_of


def _variable(group: str, name: str) -> str:
    return f"particles.{group}.{name}"


def _names(cloud: Cloud) -> list[str]:
    return list(cloud.record.names or ())


class SavedParticles:
    """All ranks make it and call values() together. Only the leading one writes."""

    def __init__(self, clouds: Clouds) -> None:
        self.clouds = clouds
        # A sum may outgrow 64 bits, so it is stored in two parts.
        self._tallies = {
            _variable(group, f"tally_{name}"): np.array(
                [(-1, 0, 0), *((key, *divmod(total, 2**32)) for key, total in sorted(sums.items()))], np.int64
            )
            for group, cloud in clouds.groups.items()
            for name, sums in cloud.swarm.totals().items()
        }

    @property
    def header(self) -> dict[str, Any]:
        groups = {
            name: {"release": own.release.digest, "values": _names(own)} for name, own in self.clouds.groups.items()
        }
        return {"tick": self.clouds.tick, "whole_step": self.clouds.whole_step, "groups": groups}

    def define(self, dataset: Any) -> None:
        def define(name: str, kind: np.dtype, shape: tuple[int, ...]) -> None:
            for length in shape:
                if f"length_{length}" not in dataset.dimensions:
                    dataset.createDimension(f"length_{length}", length)
            dataset.createVariable(name, kind, tuple(f"length_{length}" for length in shape))

        for group, cloud in self.clouds.groups.items():
            for name in _names(cloud):
                define(
                    _variable(group, name), cloud.record[name].base, (cloud.release.count, *cloud.record[name].shape)
                )
            define(_variable(group, "crc32"), np.dtype("i8"), (1,))
        for name, entries in self._tallies.items():
            define(name, entries.dtype, entries.shape)

    def values(self) -> Iterator[tuple[str, slice, np.ndarray]]:
        """Each variable's name, a place in it, and what to write there."""
        for group, cloud in self.clouds.groups.items():
            first = checksum = 0
            for records in cloud.in_order():
                for name in _names(cloud):
                    checksum = crc32_of(records[name], checksum)
                    yield _variable(group, name), slice(first, first + len(records)), records[name]
                first += len(records)
            for name in cloud.swarm.sums if first else ():
                entries = self._tallies[_variable(group, f"tally_{name}")]
                checksum = crc32_of(entries, checksum)
                yield _variable(group, f"tally_{name}"), slice(None), entries
            if first:
                yield _variable(group, "crc32"), slice(None), np.array([checksum])


def _restore_group(group: str, cloud: Cloud, dataset: Any, path: Path, leads: bool) -> None:
    checksum, count = 0, cloud.release.count
    for first in range(0, count, AT_ONCE):
        values = {name: dataset[_variable(group, name)][first : first + AT_ONCE] for name in _names(cloud)}
        for own in values.values():
            checksum = crc32_of(own, checksum)
        cloud.add(values, min(AT_ONCE, count - first))
    for name in cloud.swarm.sums:
        entries = dataset[_variable(group, f"tally_{name}")][:]
        checksum = crc32_of(entries, checksum)
        cloud.swarm.sums[name] = Counter({key: (high << 32) + low for key, high, low in entries[1:].tolist() if leads})
    if checksum != dataset[_variable(group, "crc32")][0]:
        raise InputError(f"{path}: the checkpoint is damaged: the particles {group} fail their checksum")


def restore_particles(clouds: Clouds | None, header: dict[str, Any] | None, dataset: Any, path: Path) -> list[str]:
    """Returns the checkpoint's groups that the case lacks."""
    saved = header["groups"] if header else {}
    for group, cloud in clouds.groups.items() if clouds else ():
        assert clouds
        if header and group in saved:
            if saved[group] != {"release": cloud.release.digest, "values": _names(cloud)}:
                raise cloud.options.key.error(
                    f"{path} holds these particles from another release or with other traits; "
                    "to release them afresh, give the group another name"
                )
            _restore_group(group, cloud, dataset, path, clouds.machine.team.leads)
            clouds.unreleased.remove(group)
            clouds.tick, clouds.whole_step = header["tick"], max(header["whole_step"], clouds.whole_step)
            if (scale := header["whole_step"] / clouds.whole_step) < 1 and (
                spent := cloud.swarm.sums.get("time_spent")
            ):
                cloud.swarm.sums["time_spent"] = Counter({key: round(scale * total) for key, total in spent.items()})
    return [group for group in saved if not clouds or group not in clouds.groups]
