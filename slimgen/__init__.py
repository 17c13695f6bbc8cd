"""A language for discontinuous Galerkin forms on prisms, its compiler and its device runtime.

The names here and in slimgen.language are the public interface. Other modules may change between releases.
"""

import importlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .checking import check_kernel
    from .errors import FormError, InputError
    from .grid import Grid
    from .meshes.grids import read_grid
    from .runtime.backends import open_device
    from .runtime.machine import Machine

__version__ = "0.1.0"
__all__ = ["FormError", "Grid", "InputError", "Machine", "check_kernel", "open_device", "read_grid"]


def _lazy_names(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's __getattr__ that imports on first use, so that `slimgen --help` need not wait for SymPy."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(homes[name], package), name)

    return find


__getattr__ = _lazy_names(
    __name__,
    {
        "check_kernel": ".checking",
        "FormError": ".errors",
        "InputError": ".errors",
        "Grid": ".grid",
        "open_device": ".runtime.backends",
        "read_grid": ".meshes.grids",
        "Machine": ".runtime.machine",
    },
)
