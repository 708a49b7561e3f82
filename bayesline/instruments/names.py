"""The several ways in which one burst or detector is written."""

from __future__ import annotations

import re


def burst_key(name: str) -> str:
    """Return one spelling for ``105`` and ``00105``, and for ``GRB080916009`` and ``bn...``."""
    text = name.strip().lower()
    if match := re.fullmatch(r"(?:bn|grb)? ?(\d{9})|(\d{8})", text):
        return f"bn{int(match[1] or match[2]):09d}"
    return f"{int(text):05d}" if re.fullmatch(r"\d{1,5}", text) else text


def detector_key(name: str) -> str:
    """Return one spelling for ``NAI_10`` and ``na``, and for ``SD 3`` and ``sd3``."""
    text = name.strip().lower()
    if match := re.fullmatch(r"(nai|bgo)[ _-]?(\d{1,2})", text):
        return f"{match[1][0]}{int(match[2]):x}"
    return re.sub(r"^(sd|lad)[ _-]?0?(?=\d$)", r"\1", text)
