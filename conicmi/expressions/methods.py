"""The atoms of later layers that Expression's methods and operators stand for."""

from collections.abc import Callable
from typing import Any

late: dict[str, Callable[..., Any]] = {}
"""Atoms by their public names. Importing `conicmi.atoms` fills it."""
