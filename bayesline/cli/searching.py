"""The commands that search spectra, and that learn an instrument's pattern."""

from typing import Any

COMMANDS: list[Any] = []
