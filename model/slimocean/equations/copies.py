"""The fields that the scheme makes from another, each asked for by its role.

Their names are formed from users' names, so two of them could come out alike. That is refused here.
"""

from enum import Enum

from slimgen.errors import FormError


class Role(Enum):
    """Each value is the pattern of the copy's name. Names order kernels' arguments, and checkpoints store some."""

    BACKUP = "saved_{}"  # for a step that is taken again
    CHANGE = "{}_change"  # over one stage
    EXPLICIT_TENDENCY = "{}_explicit"
    CARRIED_TENDENCY = "{}_kept"  # from stage one to stage two
    MIXING_TENDENCY = "{}_mixing"
    GAIN = "{}_gain"  # for the budget
    BUDGET_MEAN = "mean_for_budget_of_{}"  # this and the next two are a column's content
    BUDGET_EXCESS = "excess_for_budget_of_{}"
    BUDGET_SIZE = "size_for_budget_of_{}"
    FIRST_RATE = "{}_first_rate"  # in stage one
    RATE = "{}_rate"
    BORDER_GAIN = "{}_border_gain"  # from neighbours with shorter steps
    PART = "{}_part"
    LEVEL_DIFFUSIVITY = "{}_level_diffusivity"
    COLUMN_MEAN = "{}_column_mean"
    MEAN = "{}_mean"  # this and the next four are the limiter's
    HIGH = "{}_high"
    LOW = "{}_low"
    CEILING = "{}_ceiling"
    FLOOR = "{}_floor"


class FieldNames:
    """The names that one case has taken, each with what it was taken for."""

    def __init__(self) -> None:
        self._uses: dict[str, tuple[str, Role | None]] = {}
        self._chosen_by: dict[str, tuple[str, str]] = {}  # the user's name that each comes from, and its place

    def take(self, name: str, users_name: str, place: str) -> None:
        """Takes the name of a field or a parameter that holds something of the user's."""
        self._take(name, (users_name, None), (users_name, place))

    def of_copy(self, original: str, role: Role) -> str:
        name = role.value.format(original)
        self._take(name, (original, role), self._chosen_by.get(original, (original, "")))
        return name

    def _take(self, name: str, use: tuple[str, Role | None], chosen_by: tuple[str, str]) -> None:
        first, first_place = self._chosen_by.setdefault(name, chosen_by)
        if self._uses.setdefault(name, use) != use:
            second, place = chosen_by
            raise FormError(
                f"{first} and {second} cannot go together, since the model needs the name {name} for each; "
                "rename one of them",
                place or first_place,
            )
