"""What a mesh is made from."""

from dataclasses import dataclass
from pathlib import Path

from ..case.document import read_document
from ..case.kinds import CRS, PATH, REQUIRED, VALUE, Section, by_name, list_of, number, option, table
from ..inputs.sources import Source

_MULTIPLE = number(0.01, 1000)


@dataclass
class Refinement(Section):
    """Polygons to refine in and around."""

    file: Path = option(PATH, REQUIRED, "A shapefile or GeoJSON.")
    size: float = option(_MULTIPLE, 1, "In resolutions.")


@dataclass
class Recipe(Section):
    """All sizes are multiples of `resolution`, so that one number scales the whole mesh."""

    out: Path = option(PATH, "mesh.gr3", "Written as gr3, with the tags `open` and `land`.")
    crs: str = option(CRS, "EPSG:4326", "Of `outline`, and of the mesh.")
    outline: tuple[tuple[float, float], ...] = option(
        list_of(list_of(number(), 2)),
        REQUIRED,
        "The corners of the region. Where it runs through water, the boundary is open.",
    )
    coast: Path | None = option(PATH, None, "Land, as polygons in a shapefile or GeoJSON.")
    depth: Source = option(VALUE, REQUIRED, "As `mesh.depth` of a case.")
    earlier_mesh: Path | None = option(
        PATH, None, "A mesh in the same `crs` whose depths are used wherever it reaches."
    )
    min_depth: float | None = option(number(), None, "Shallower nodes are deepened to this.")
    resolution: float = option(number(0, above=True), REQUIRED, "The length of the edges, in m, where the size is 1.")
    coast_size: float = option(_MULTIPLE, 1, "Along the coast. Narrower inlets and smaller islands are left out.")
    coarsest: float = option(_MULTIPLE, 8, "Far from everything.")
    growth: float = option(number(0.01, 1), 0.25, "How much the edges lengthen for each metre of distance.")
    refine: dict[str, Refinement] = option(by_name(table(Refinement)), {}, "By any name.")


def load_recipe(path: Path) -> Recipe:
    recipe: Recipe = table(Recipe)(*read_document(path))
    if len(recipe.outline) < 3:
        raise (recipe.key / "outline").error("it needs at least three corners")
    return recipe
