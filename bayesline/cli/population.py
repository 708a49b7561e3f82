"""The commands that ask a search about kinds of line: the map of limits, and the population."""

from typing import Any

COMMANDS: list[Any] = []
