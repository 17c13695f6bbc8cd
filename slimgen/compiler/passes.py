"""Passes over finished routines. Sharing and constant folding have already happened, in Algebra."""

from collections import Counter

from .ir import Node, Routine


def drop_unread_locals(routines: list[Routine]) -> None:
    """A local field is stored only if another routine of its kernel loads it."""
    for routine in reversed(routines):
        read = {address.variable for other in routines if other is not routine for address in other.loads()}
        for stores in (routine.flat_stores, *(loop.stores for loop in routine.loops)):
            stores[:] = [s for s in stores if s.address.variable.storage != "local" or s.address.variable in read]


def optimise(routine: Routine) -> None:
    find_sums(routine)
    fuse_multiply_adds(routine)


def find_sums(routine: Routine) -> None:
    """Gives the loop its column totals, and removes a loop that has nothing to do."""
    if routine.kind == "prism":
        routine.loops[0].sums = [node for node in routine.nodes() if node.op == "total"]
        if not routine.loops[0].roots:
            routine.kind, routine.loops = "triangle", []


def use_counts(routine: Routine) -> Counter[Node]:
    uses = Counter(store.value for store in routine.stores)
    for node in routine.nodes():
        uses.update(other for other in (*node.arguments, node.next) if other)
    return uses


def fuse_multiply_adds(routine: Routine) -> None:
    """Every FMA is chosen here and compilers may form no others, so results do not depend on lanes or threads."""
    uses, nodes = use_counts(routine), routine.nodes()
    sums = Counter(other for node in nodes if node.op in ("add", "sub") for other in node.arguments)
    for node in nodes:
        if node.op not in ("add", "sub"):
            continue
        for index in (1, 0):
            product, other = node.arguments[index], node.arguments[1 - index]
            if product.op == "mul" and uses[product] == sums[product] <= 2 and product.varies == node.varies:
                node.op = "fma" if node.op == "add" else ("fms", "fnma")[index]
                node.arguments = (*product.arguments, other)
                break


def scheduled(nodes: list[Node]) -> list[Node]:
    """An order that keeps few values alive: result by result, but a node that ends a value's life goes at once."""
    users: dict[Node, list[Node]] = {node: [] for node in nodes}
    needs = {node: [other for other in dict.fromkeys(node.arguments) if other in users] for node in nodes}
    for node in nodes:
        for other in needs[node]:
            users[other].append(node)
    pending = {node: len(own) for node, own in users.items()}
    done: dict[Node, None] = {}

    def frees_a_value(node: Node) -> bool:
        computed = [other for other in needs[node] if other.arguments]
        return (
            node not in done
            and all(other in done for other in computed)
            and any(pending[other] == 1 for other in computed)
        )

    stack = [node for node in reversed(nodes) if not users[node]]
    while stack:
        node = stack[-1]
        if lacking := [other for other in reversed(needs[node]) if other not in done]:
            stack += lacking
        elif stack.pop() not in done:
            done[node] = None
            for other in needs[node]:
                pending[other] -= 1
            sources = [other for other in needs[node] if pending[other] == 1] + [node]
            stack += [user for source in sources for user in users[source] if frees_a_value(user)]
    return list(done)
