"""The several ways in which one burst or detector is written."""

from __future__ import annotations

import re

from bayesline.errors import InputError


def burst_name(given: object) -> str | None:
    """Return the name that a user gave a burst, if any."""
    if given is not None and not str(given).strip():
        raise InputError("the burst's name is empty")
    return None if given is None else str(given).strip()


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


def gbm_detector(telescope: str, instrument: str, detector: str) -> tuple[str, str] | None:
    """Return the kind and name of a GBM detector, from keywords as GBM or 3ML writes them."""
    if not (instrument.upper().startswith("GBM") or telescope.upper() in ("GLAST", "FERMI")):
        return None
    for text in (detector, instrument):
        name = detector_key(re.sub(r"(?i)^gbm[ _-]?", "", text))
        if re.fullmatch(r"n[0-9ab]|b[01]", name):
            return "GBM-NaI" if name[0] == "n" else "GBM-BGO", name
    return None


def burst_in(text: str) -> str:
    """Return the burst that a file's or a folder's name spells out, or ""."""
    if found := re.search(r"(?i)(?<![a-z])(?:bn|grb)[ _]?(\d{9})(?!\d)", text):
        return f"bn{found[1]}"
    found = re.search(r"(?i)(?<![a-z])grb[ _]?(\d{6}[a-z]?)(?![a-z\d])", text)
    return f"GRB{found[1].upper()}" if found else ""
