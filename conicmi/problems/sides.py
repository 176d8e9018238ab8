"""Which player a variable or a constraint belongs to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from conicmi.expressions import Variable


def assign_owners(
    groups: Sequence[Sequence[Variable]], names: Sequence[str], used: Sequence[Variable], hint: str
) -> dict[Variable, int]:
    """The player of each variable. Every variable in use must have exactly one."""
    owners: dict[Variable, int] = {}
    for player, variables in enumerate(groups):
        for variable in variables:
            if owners.setdefault(variable, player) != player:
                raise ValueError(
                    f"The variable {variable} belongs to both {names[owners[variable]]} and "
                    f"{names[player]}. Give each variable to one player."
                )
    for variable in used:
        if variable not in owners:
            raise ValueError(f"The variable {variable} belongs to no player. {hint}")
    return owners


def players_in(sources: Sequence[Any], owners: Mapping[Variable, int]) -> list[int]:
    """The players whose variables appear in these constraints or expressions."""
    return sorted({owners[v] for source in sources for v in source.variables() if v in owners})
