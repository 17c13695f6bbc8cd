"""Runs kernels with NumPy, by plain quadrature and dense solves.

It shares only the quadrature points with the compiler, so that it can judge what the compiler makes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import sympy

from ..grid import Grid, corners_across
from ..language import symbols
from ..language.fields import basis_gradient
from ..language.forms import Form, ds_bed, dS_layer, ds_surface, is_test
from ..language.spaces import Horizontal, Space, Vertical
from ..language.statements import LEAST_SELECTED, MOST_SELECTED, SELECTOR, Kernel, Statement
from ..language.symbols import Access, Leaf, Variable
from . import reference

_FUNCTIONS: dict[Any, Any] = {
    sympy.Add: lambda *terms: reduce(np.add, terms),
    sympy.Mul: lambda *factors: reduce(np.multiply, factors),
    sympy.Pow: np.power,
    sympy.exp: np.exp,
    sympy.log: np.log,
    sympy.sin: np.sin,
    sympy.cos: np.cos,
    sympy.tanh: np.tanh,
    symbols.Maximum: np.maximum,
    symbols.Minimum: np.minimum,
    symbols.Absolute: np.abs,
    symbols.Less: np.less,
    symbols.Both: np.logical_and,
    symbols.Not: np.logical_not,
    symbols.Seldom: np.asarray,
    symbols.Where: np.where,
}
_GAUSS = np.array([1, -1]) / np.sqrt(3)


def evaluate_plain(expression: sympy.Expr, values: Mapping[str, Any]) -> Any:
    """An expression of undifferentiated variables, given their values by printed name."""
    if isinstance(expression, Leaf):
        return values[expression.name]
    if isinstance(expression, symbols.Named):
        return evaluate_plain(expression.args[1], values)
    if not expression.args:
        return float(expression)
    return _FUNCTIONS[expression.func](*(evaluate_plain(argument, values) for argument in expression.args))


def _coordinates(points: str) -> np.ndarray:
    return np.array(reference.barycentric(points).tolist(), dtype=float)


def _plane_basis(element: Horizontal) -> np.ndarray:
    """Gives the basis functions' values at the corners, as [corner, node]."""
    if element is Horizontal.CENTRE:
        return np.ones((3, 1))
    return np.linalg.inv(_coordinates("points")) if element is Horizontal.POINTS else np.eye(3)


def _level_basis(element: Vertical, heights: np.ndarray, differentiated: bool) -> np.ndarray:
    """Gives the vertical basis functions' values or slopes, as [height, level]."""
    if element is not Vertical.LEVELS:
        return np.full((len(heights), 1), 0.0 if differentiated else 1.0)
    powers = np.stack([0 * heights, 1 + 0 * heights] if differentiated else [1 + 0 * heights, heights], axis=1)
    return powers @ np.linalg.inv(np.vander(_GAUSS, increasing=True))


@dataclass
class _Place:
    """Where to evaluate. Results are arrays [test function, triangle, layer, height, point]."""

    points: str
    heights: np.ndarray
    own_side: str = ""  # on a face between layers
    tested: Variable | None = None
    known: dict[sympy.Expr, Any] = field(default_factory=dict)

    def moved(self, **changes: Any) -> "_Place":
        return replace(self, known={}, **changes)


class Evaluator:
    """Holds fields as the grid's host arrays, and parameters as numbers, by name."""

    def __init__(self, grid: Grid, rule: str, values: Mapping[str, Any]) -> None:
        self.grid, self.quadrature = grid, reference.rule_points(rule)
        self.values = {variable.name: array for variable, array in grid.geometry().items()} | dict(values)
        self.depth = int(grid.layers.max())
        self.layer = np.arange(self.depth)[None, :, None, None]
        self.last = grid.layers[:, None, None, None] - 1

    def run(self, kernel: Kernel) -> None:
        with np.errstate(all="ignore"):
            for statement in kernel.statements:
                target = statement.target
                result = getattr(self, "_" + ("gather" if statement.kind.startswith("gather_") else statement.kind))(
                    statement
                )
                result = np.broadcast_to(result, self.grid.shape(target))
                if kernel.is_selective and target.storage != "local" and not target.space.on_vertices:
                    result = np.where(self._selected(), result, self.values[target.name])
                self.values[target.name] = np.where(self.grid.wet(target)[..., None, None, None], result, 0.0)

    def _selected(self) -> np.ndarray:
        value, least, most = (
            np.round(self.values[variable.name]) for variable in (SELECTOR, LEAST_SELECTED, MOST_SELECTED)
        )
        return np.asarray((least <= value) & (value <= most))

    def _assign(self, statement: Statement) -> np.ndarray:
        return self._at_nodes(statement.values, statement.target.space)

    def _column_sum(self, statement: Statement) -> np.ndarray:
        values = self._at_nodes(statement.values, Space(statement.target.space.horizontal, Vertical.LEVELS))
        return self._wet_only(values).sum(axis=(1, 3), keepdims=True)

    def _sweep_down(self, statement: Statement) -> np.ndarray:
        rise = self._wet_only(self._assign(statement))
        return self._at_nodes(statement.start, statement.target.space) - (np.cumsum(rise, axis=1) - rise)

    def _sweep_up(self, statement: Statement) -> np.ndarray:
        rise = self._wet_only(self._assign(statement))
        return self._at_nodes(statement.start, statement.target.space) + np.cumsum(rise[:, ::-1], axis=1)[:, ::-1]

    def _gather(self, statement: Statement) -> np.ndarray:
        assert statement.source
        source = self._clamped(self.values[statement.source.name], 0)
        how = {"gather_min": (np.minimum, np.inf), "gather_max": (np.maximum, -np.inf), "gather_sum": (np.add, 0.0)}
        combine, start = how[statement.kind]
        result = np.full(self.grid.shape(statement.target), start)
        for corner in range(3):
            values = source[..., corner : corner + 1] if combine is np.add else source
            combine.at(result, self.grid.triangles[:, corner], values)
        return result

    def _project(self, statement: Statement) -> np.ndarray:
        target = statement.target
        in_plane = _coordinates(self.quadrature) @ _plane_basis(target.space.horizontal)
        mass = in_plane.T @ np.diag(reference.weights(self.quadrature)) @ in_plane
        if target.space.layered:
            levels = _level_basis(target.space.vertical, _GAUSS, False)
            mass = np.kron(levels.T @ levels, mass)
        residual = self._assembled(statement.form, target) / self.grid.areas[:, None, None]
        return (residual @ np.linalg.inv(np.kron(np.eye(target.components), mass))).reshape(self.grid.shape(target))

    def _solve(self, statement: Statement) -> np.ndarray:
        target, shape = statement.target, self.grid.shape(statement.target)
        size = shape[1] * target.size
        implicit = Form(
            tuple(
                integral
                for integral in statement.form.integrals
                if any(symbol.access.variable == target for symbol in symbols.leaves(integral.integrand))
            )
        )

        def residual(form: Form, unknown: np.ndarray) -> np.ndarray:
            self.values[target.name] = np.broadcast_to(unknown.reshape(shape[1:]), shape)
            return self._assembled(form, target).reshape(-1, size)

        at_zero, base = residual(statement.form, np.zeros(size)), residual(implicit, np.zeros(size))
        probe = 2.0**40  # large, so that the difference keeps its digits
        columns = [residual(implicit, probe * unit) - base for unit in np.eye(size)]
        padding = np.repeat(~self.grid.wet(target), target.size, axis=1)
        matrix = np.stack(columns, axis=-1) / probe + padding[:, :, None] * np.eye(size)
        return -np.linalg.solve(matrix, at_zero[..., None]).reshape(shape)

    def _wet_only(self, values: np.ndarray) -> np.ndarray:
        return np.where((self.layer <= self.last)[..., None], values, 0.0)

    def _at_nodes(self, expressions: tuple[sympy.Expr, ...], space: Space) -> np.ndarray:
        place = _Place(space.horizontal.value, _GAUSS if space.levels == 2 else np.zeros(1))
        shape = (len(self.grid.triangles), self.depth if space.layered else 1, space.levels, space.nodes)
        return np.stack([np.broadcast_to(self._value(part, place), shape) for part in expressions], axis=2)

    def _assembled(self, form: Form, tested: Variable) -> np.ndarray:
        """Integrates the form against each test function, as [triangle, layer, test function]."""
        total = np.zeros((tested.size, *self.grid.shape(tested)[:2]))
        for integral in form.integrals:
            measure = integral.measure
            points = "edges" if measure.lateral else self.quadrature
            sizes = np.repeat(self.grid.lengths, 2, axis=1) if measure.lateral else self.grid.areas[:, None]
            weights = (sizes * reference.weights(points))[:, None, None, :]
            top, bottom, wet = np.ones(1), -np.ones(1), self.layer <= self.last
            pieces: list[tuple[np.ndarray, str, Any]] = {
                ds_surface: [(top, "", self.layer == 0)],
                ds_bed: [(bottom, "", self.layer == self.last)],
                dS_layer: [(bottom, "above", self.layer < self.last)]
                + [(top, "below", wet & (self.layer > 0))] * tested.space.layered,
            }.get(measure, [(_GAUSS, "", wet) if measure.layered else (np.zeros(1), "", True)])
            for heights, side, exists in pieces:
                values = self._value(integral.integrand, _Place(points, heights, side, tested))
                part = (np.where(exists, values, 0.0) * weights * np.ones((len(heights), 1))).sum(axis=(-2, -1))
                total += part if tested.space.layered else part.sum(axis=-1, keepdims=True)
        return total.transpose(1, 2, 0)

    def _value(self, expression: sympy.Expr, place: _Place) -> Any:
        if expression not in place.known:
            place.known[expression] = self._computed(expression, place)
        return place.known[expression]

    def _computed(self, expression: sympy.Expr, place: _Place) -> Any:
        arguments = expression.args
        if isinstance(expression, Leaf):
            return self._test(expression.access, place) if is_test(expression) else self._leaf(expression.access, place)
        if not arguments:
            return float(expression)
        if isinstance(expression, symbols.Named):
            return self._value(arguments[1], place)
        if isinstance(expression, symbols.Reduce):
            return self._reduced(arguments[0].name, arguments[1], place)
        return _FUNCTIONS[expression.func](*(self._value(argument, place) for argument in arguments))

    def _reduced(self, how: str, expression: sympy.Expr, place: _Place) -> np.ndarray:
        def at(**changes: Any) -> np.ndarray:
            return self._value(expression, place.moved(**changes)) + np.zeros((1, 1, 1, 1))

        if how in ("at_top", "at_bottom"):
            return at(heights=np.array([1.0 if how == "at_top" else -1.0]))
        if how == "layer_mean":
            return at(heights=_GAUSS).mean(axis=-2, keepdims=True)
        if how == "triangle_mean":
            return (at(points=self.quadrature) * reference.weights(self.quadrature)).sum(axis=-1, keepdims=True)
        if how in ("edge_max", "edge_min"):
            return (np.max if how == "edge_max" else np.min)(at(points="edges"), axis=-1, keepdims=True)
        corners = at(points="corners", heights=np.array([1.0, -1.0]))
        return (np.max if how == "corner_max" else np.min)(corners, axis=(-2, -1), keepdims=True)

    def _test(self, access: Access, place: _Place) -> Any:
        tested = place.tested
        assert tested
        if access.side in ("above", "below") and access.side != place.own_side:
            return np.zeros((tested.size, 1, 1, 1, 1))
        units = np.eye(tested.size).reshape(tested.size, 1, 1, tested.components, tested.space.levels, -1)
        return self._interpolated(units[..., access.component, :, :], tested.space, replace(access, side=""), place)

    def _leaf(self, access: Access, place: _Place) -> Any:
        variable, shift = access.variable, 0
        if variable.kind == "parameter":
            return self.values[variable.name]
        if access.side in ("above", "below") and access.side != place.own_side:
            shift = 1 if access.side == "below" else -1
            place = place.moved(heights=-place.heights) if place.own_side else place
        if variable.kind == "builtin":
            edges = np.repeat(self.grid.boundary, 2 if place.points == "edges" else 1, axis=1)
            return {
                "zeta": place.heights[:, None],
                "on_boundary": edges[:, None, None, :],
                "in_top_layer": self.layer == 0,
                "in_bottom_layer": self.layer == self.last,
            }[variable.name]
        if variable.definition:
            values = self._at_nodes(variable.definition, variable.space)[:, :, access.component]
        elif variable.space.on_vertices:
            values = np.moveaxis(self.values[variable.name][self.grid.triangles][..., access.component, :, 0], 1, -1)
        else:
            values = self._clamped(self.values[variable.name][:, :, access.component], 0)
        twins = self.grid.partners_or_self if access.side == "beyond" else self.grid.twins
        if access.side in ("twin", "beyond") and variable.space.on_edges:
            values = values.reshape(-1, 2)[twins, ::-1].reshape(values.shape)
        elif access.side in ("outside", "beyond"):
            return self._from_neighbours(values, access, place, twins)
        return self._interpolated(self._clamped(values, shift) if shift else values, variable.space, access, place)

    def _clamped(self, values: np.ndarray, shift: int) -> np.ndarray:
        """Each layer's values taken `shift` layers down; beyond a column's ends, from its end."""
        if values.shape[1] == 1:
            return values
        layers = np.clip(np.arange(self.depth) + shift, 0, self.grid.layers[:, None] - 1)
        return values[np.arange(len(values))[:, None], layers]

    def _interpolated(self, values: np.ndarray, space: Space, access: Access, place: _Place) -> np.ndarray:
        values = _level_basis(space.vertical, place.heights, access.dzeta) @ values
        if space.on_edges:
            if space.horizontal.value == place.points:
                return values
            return (
                np.repeat(values, 2, axis=-1) if place.points == "edges" else (values[..., ::2] + values[..., 1::2]) / 2
            )
        return self._in_plane(
            values @ _plane_basis(space.horizontal).T,
            access,
            self.values[basis_gradient.name],
            _coordinates(place.points),
        )

    @staticmethod
    def _in_plane(corners: np.ndarray, access: Access, gradients: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        if access.slope:
            corners = (corners * gradients[:, :, "xy".index(access.slope)]).sum(axis=-1, keepdims=True) * np.ones(3)
        return corners @ coordinates.T

    def _from_neighbours(self, values: np.ndarray, access: Access, place: _Place, twins: np.ndarray) -> np.ndarray:
        """Below a neighbour's bed, the two shared vertices still have their own layers, but its far one may not."""
        space, coordinates, columns = access.variable.space, _coordinates(place.points), []
        near, far = (
            _level_basis(space.vertical, place.heights, access.dzeta) @ layer_values @ _plane_basis(space.horizontal).T
            for layer_values in (values, self._clamped(values, 0))
        )
        for index, point in enumerate(coordinates):
            edge = index * 3 // len(coordinates)
            across, order = twins[:, edge] // 3, corners_across(twins)[:, None, None, edge].astype(int)
            corners = np.where(
                [True, True, False], *(np.take_along_axis(traces[across], order, axis=-1) for traces in (near, far))
            )
            gradients = np.take_along_axis(self.values[basis_gradient.name][across], order[:, None], axis=-1)
            columns.append(self._in_plane(corners, access, gradients, np.roll(point, -edge)[None]))
        return np.concatenate(columns, axis=-1)
