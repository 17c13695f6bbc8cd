"""Statements that few triangles need, such as those at a shore or a bore."""

from collections.abc import Sequence

from slimgen.language import COLUMN, Condition, Expr, Field, Statement, assign, inside, seldom, where


def only_if(
    name: str, condition: Condition, statements: Sequence[Statement], *otherwise: tuple[Field, Expr | float]
) -> list[Statement]:
    """`otherwise` has each result of the statements, with its value where the condition does not hold."""
    flag = Field(name, COLUMN, storage="local")
    usual = [field.like(f"{field.name}_unless_{name}", storage="local") for field, _ in otherwise]
    return [
        assign(flag, where(condition, 1, 0)),
        *(assign(copy, value) for copy, (_, value) in zip(usual, otherwise, strict=True)),
        *statements,
        *(
            assign(field, where(seldom((inside(flag) if field.space.on_edges else flag) > 0), field, copy))
            for copy, (field, _) in zip(usual, otherwise, strict=True)
        ),
    ]
