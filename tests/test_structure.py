"""The layout that docs/architecture.md describes: which code may import which."""

import ast
import graphlib
import re
from collections import Counter
from functools import cache

from support import ROOT

SOURCES = {
    ".".join(path.relative_to(top.parent).with_suffix("").parts): path
    for top in (ROOT / "slimgen", ROOT / "model/slimocean")
    for path in top.rglob("*.py")
}
# Each may import only those before it.
FOLDERS = ["equations", "forcing", "storage", "components", "features", "scheme", "timestepping", "setup"]


def import_statements(node):
    """Those inside functions count too, but not those that only serve annotations."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from import_statements(child)


@cache
def imports():
    """For each module, the project's modules that it imports."""
    graph = {}
    for name, path in SOURCES.items():
        graph[name] = set()
        for node in import_statements(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names} & SOURCES.keys()
                continue
            base = ".".join([*(name.split(".")[: -node.level] if node.level else ()), *filter(None, [node.module])])
            for alias in node.names:
                candidates = (f"{base}.{alias.name}", f"{base}.{alias.name}.__init__", base, f"{base}.__init__")
                graph[name].update([candidate for candidate in candidates if candidate in SOURCES][:1])
    return graph


def folder_imports():
    graph = {}
    for name, imported in imports().items():
        folder = ".".join(name.split(".")[:2])
        graph.setdefault(folder, set()).update({".".join(other.split(".")[:2]) for other in imported} - {folder})
    return graph


def test_no_modules_or_folders_import_each_other():
    assert "slimgen.language" in folder_imports()["slimocean.equations"]
    graphlib.TopologicalSorter(imports()).prepare()
    graphlib.TopologicalSorter(folder_imports()).prepare()


def test_the_generator_knows_nothing_of_the_model():
    for name, imported in imports().items():
        assert name.startswith("slimocean") or not any(other.startswith("slimocean") for other in imported), name


def test_each_folder_imports_only_those_before_it():
    for number, folder in enumerate(FOLDERS):
        later = {f"slimocean.{other}" for other in FOLDERS[number + 1 :]}
        assert not folder_imports()[f"slimocean.{folder}"] & later, folder


def test_only_the_list_imports_a_feature():
    """Particles also have commands, pictures, checks and Python of their own."""
    for_particles = r"slimocean\.(replay|simulation|(commands|benchmark|verification)\..*|output\.particle_pictures)"
    for name, imported in imports().items():
        features = {other.split(".")[2] for other in imported if other.startswith("slimocean.features.")}
        allowed = {"built_in", *["particles"] * bool(re.fullmatch(for_particles, name))}
        allowed |= set(name.split(".")[2:3]) if name.startswith("slimocean.features.") else set()
        assert name == "slimocean.features.built_in" or features <= allowed, name


def test_the_schedules_take_their_stages_from_the_one_step():
    assert len(SOURCES["slimocean.scheme.step"].read_text().splitlines()) < 120
    steps = {"global_step", "local_step", "Stage", "Observations", "sum_transport", "contents", "objectives"}
    steps |= {"moving_bed"}
    external = {"RK2", "RK3", "SSP32", "ExternalMode", "Method", "stage_flows", "stage_statements"}
    fields = {"edge_flux", "rise", "volume_gain", "gain_of", "carried_tendency", "failed_at", "failure", "last_sound"}
    external |= {"advanced", "fast_terms", "flat_forces"}  # the parts of a stage, which quiet water takes apart
    at_borders = {"GroupTerms", "limiters_of"}
    for name, path in SOURCES.items():
        if name.startswith("slimocean.timestepping."):
            statements = import_statements(ast.parse(path.read_text()))
            of_scheme = [node for node in statements if "scheme" in ast.unparse(node)]
            imported = {alias.name for node in of_scheme for alias in node.names}
            assert imported <= steps | external | fields | at_borders, name


def test_no_two_classes_have_one_name():
    names = Counter(name for path in SOURCES.values() for name in re.findall(r"^class (\w+)", path.read_text(), re.M))
    assert not [name for name, count in names.items() if count > 1]
