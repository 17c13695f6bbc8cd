"""What rounding takes from a sum is kept, and given back with the next term.

A slow source changes a value by less than single precision can show in one step, and would otherwise be lost for good.
"""

from typing import Any

from slimgen.language import CELL, COLUMN, TRIANGLE, Expr, Field, Statement, assign, named, prism_mean, triangle_mean

from .flow import Flow

PREFIX = "remainder_of_"

intended_rise = Field("intended_rise", COLUMN)  # of a triangle's mean level in this step, by its fluxes and sources


def remainder_of(field: Field) -> Field:
    """The remainder has one value an element, since only the mean is conserved. A continuous field's is continuous."""
    if field.variable.continuous:
        return Field(PREFIX + field.name, field.space, continuous=True)
    return field.like(PREFIX + field.name, CELL if field.space.layered else COLUMN)


elevation_remainder = remainder_of(Field("elevation", TRIANGLE))


def without_remainders(fields: dict[str, Any]) -> dict[str, Any]:
    """A remainder is round-off itself, which no two evaluations of a kernel share."""
    return {name: field for name, field in fields.items() if not name.startswith(PREFIX)}


def added(total: Field, term: Expr) -> tuple[list[Statement], Field]:
    """total + term by Kahan's summation, and the statements that form it. They leave `total` as it is.

    Each part is named, so that the compiler rounds it as it is written.
    """
    remainder = remainder_of(total)
    owed, result, lost = (total.like(f"{part}_of_{total.name}", storage="local") for part in ("term", "sum", "loss"))
    return [
        assign(owed, named("owed", term + remainder)),
        assign(result, named("rounded_sum", total + owed)),
        assign(lost, owed - named("taken", result - total)),
        assign(remainder, lost if total.variable.continuous else prism_mean(lost)),
    ], result


def accumulating(total: Field, term: Expr) -> list[Statement]:
    statements, result = added(total, term)
    return [*statements, assign(total, result)]


def opening_statements(start: Flow, running: Flow) -> list[Statement]:
    """The sub-steps start from the level that the last step should have reached."""
    return [
        assign(running.elevation, start.physics.wet_dry.elevation_storing(start.storage + elevation_remainder)),
        assign(intended_rise, elevation_remainder),
    ]


def counting_rise(rate: Expr, length: Expr) -> Statement:
    return assign(intended_rise, intended_rise + length * triangle_mean(rate))


def closing_statements(start: Flow, new: Flow) -> list[Statement]:
    risen = Field("risen", TRIANGLE, storage="local")
    return [
        assign(risen, new.storage - start.storage),
        assign(elevation_remainder, intended_rise - triangle_mean(risen)),
    ]
