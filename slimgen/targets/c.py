"""The CPU schedule: a block of columns, one to a SIMD lane, with a loop down its layers."""

from typing import Any

from ..compiler.ir import Address, Loop, Node, Routine, Store, reachable
from .printer import Printer, identifier, invariants, overwritten_fields


def describe(routine: Routine) -> dict[str, Any]:
    """The pieces of one routine that the C template puts together."""
    return _Body(routine).pieces()


class _Body:
    def __init__(self, routine: Routine) -> None:
        self.routine = routine
        self.printer = Printer(routine, self._spell, lambda node: not node.detail.route)
        self.overwritten = overwritten_fields(routine)
        self.indices: dict[str, str] = {}
        self.declared: set[str] = set()

    def pieces(self) -> dict[str, Any]:
        printer = self.printer
        loops = [self._loop(loop) for loop in self.routine.loops]
        printer.store(self.routine.flat_stores, self._place, self.overwritten)
        return {"loops": loops, "ending": self._section()}

    def _loop(self, loop: Loop) -> dict[str, Any]:
        printer = self.printer
        nodes = reachable(loop.roots)
        printer.compute(node for node in invariants(loop.roots) if node.op != "load" or node.detail.route)
        carries = [node for node in nodes if node.op == "carry"]
        sums = {node: printer.fresh_name(node) for node in nodes if node.op in ("scan", "total")}
        for node in carries:
            printer.alias(node, printer.fresh_name(node))
        printer.lines += [f"real {name} = K(0.0);" for name in [*map(printer.text, carries), *sums.values()]]
        rolled = {} if loop.upward else self._rolling_gathers(nodes)
        before, outside_loop = self._section(), set(self.declared)

        def accumulate(node: Node) -> bool:
            if node not in sums:
                return False
            printer.alias(node, sums[node] if node.op == "total" else printer.fresh_name(node))
            if node.op == "scan":
                printer.lines.append(f"const real {printer.text(node)} = {sums[node]};")
            printer.lines.append(f"{sums[node]} += {printer.text(node.arguments[0])};")
            return True

        fetched = [node for node in rolled.values() if isinstance(node, Node)]
        following = [node.next for node in carries if node.next]
        printer.store(loop.stores, self._place, self.overwritten, [*loop.sums, *following, *fetched], accumulate)
        printer.lines += [f"{printer.text(a)} = {printer.text(b)};" for a, b in zip(carries, following, strict=True)]
        printer.lines += [
            f"{name} = {printer.text(deeper) if isinstance(deeper, Node) else deeper};"
            for name, deeper in rolled.items()
        ]
        body = self._section()
        self.declared = outside_loop
        printer.texts = {node: text for node, text in printer.texts.items() if not node.varies}
        flags = {node.detail for node in nodes if node.op == "flag"}
        shifts = {node.detail.shift for node in nodes if node.op == "load"}
        return {"before": before, "body": body, "upward": loop.upward, "flags": flags, "shifts": shifts}

    def _rolling_gathers(self, nodes: list[Node]) -> dict[str, str | Node]:
        """A value gathered for successive layers is fetched only for the deepest, and handed up from layer to layer.

        Returns each variable, uppermost first, with what it becomes for the next layer.
        """
        families: dict[Address, dict[int, Node]] = {}
        for node in nodes:
            if node.op == "load" and node.detail.route:
                families.setdefault(node.detail._replace(shift=0), {})[node.detail.shift] = node
        rolled: dict[str, str | Node] = {}
        for address, loads in families.items():
            if 0 in loads and len(loads) > 1:
                *upper, deepest = (loads[shift] for shift in sorted(loads))
                names = [self.printer.fresh_name(node) for node in upper]
                first = self._gather(address, "0")
                self.printer.lines.append(
                    f"real {names[0]} = {first}" + "".join(f", {name} = {names[0]}" for name in names[1:]) + ";"
                )
                for node, name in zip(upper, names, strict=True):
                    self.printer.alias(node, name)
                rolled.update(zip(names, names[1:], strict=False))
                rolled[names[-1]] = deepest
        return rolled

    def _section(self) -> list[str]:
        """The lines printed so far, after the gather indices that they are the first to use."""
        indices, self.indices = self.indices, {}
        lines = [f"INDICES({name}, {index});" for name, index in indices.items()]
        return lines + self.printer.take()

    def _place(self, store: Store) -> str:
        return _own(store.address)

    def _spell(self, node: Node) -> str:
        if node.op == "flag":
            return f"on_boundary({node.detail[-1]})" if node.detail.startswith("on_boundary") else node.detail
        address: Address = node.detail
        return self._gather(address, _layer(address.shift)) if address.route else _own(address)

    def _gather(self, address: Address, layer: str) -> str:
        variable = address.variable
        name = f"at_{address.route}_{layer if variable.space.layered else 'flat'}_{variable.size}"
        if name not in self.declared:
            self.declared.add(name)
            self.indices[name] = _index(address, layer)
        return f"gather({identifier(variable.name)}_all, {address.position}, {name})"


def _layer(shift: int) -> str:
    return {-1: "k_above", 0: "k", 1: "k_below"}[shift]


def _own(address: Address) -> str:
    layer = f"[{_layer(address.shift)}]" if address.variable.space.layered else ""
    return f"{identifier(address.variable.name)}{layer}[{address.position}]"


def _index(address: Address, layer: str) -> str:
    place, _, role = address.route.partition("_")
    arguments = [place[-1], *([role.upper() or "WHOLE"] if place.startswith("across") else [])]
    layered = address.variable.space.layered
    arguments += [str(address.variable.size), *([layer] if layered else [])]
    return f"{place[:-1]}_{'layer' if layered else 'flat'}({', '.join(arguments)})"
