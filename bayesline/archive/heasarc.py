"""Where HEASARC keeps a trigger's files, and which of them a survey or a search needs."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

from bayesline.errors import InputError, quoted
from bayesline.instruments.names import burst_key, detector_key

#: The data types that can be asked for, and those taken by default.
KINDS = {"gbm": ("cspec", "tte"), "batse": ("sherb", "sher", "herb", "her")}
DEFAULT_KINDS = {"gbm": ("cspec",), "batse": ("sherb", "sher")}

# Only names of these forms are ever used, so no listing can name a path.
_GBM = re.compile(
    r"glg_(?P<kind>cspec|tte)_(?P<detector>n[0-9ab]|b[01])_(?P<trigger>bn\d{9})"
    r"_v(?P<version>\d{2,3})\.(?P<form>pha|fit|rsp|rsp2)(\.gz)?",
    re.ASCII,
)
_BATSE = re.compile(
    r"(?P<kind>s?herb?)_(?P<form>bfits|drm)_(?P<detector>[0-7])_(?P<trigger>\d{1,5})\.fits(\.gz)?",
    re.ASCII,
)
_RESPONSES = ("rsp", "rsp2", "drm")


@dataclass(frozen=True)
class Trigger:
    """A trigger, named as in a survey: ``00105`` or ``bn080916009``."""

    name: str

    @classmethod
    def parse(cls, text: object) -> Trigger:
        """Read any usual spelling."""
        name = burst_key(str(text))
        if not re.fullmatch(r"bn\d{9}|\d{5}", name, re.ASCII) or name == "00000":
            raise InputError(
                f"{quoted(str(text))} is not a trigger: give a BATSE number such as 105, or a "
                "GBM name such as bn080916009. A file of triggers is given with --list"
            )
        return cls(name)

    @property
    def mission(self) -> str:
        """``gbm`` or ``batse``."""
        return "gbm" if self.name.startswith("bn") else "batse"

    @property
    def remote(self) -> str:
        """The trigger's folder below the archive's base URL, if it is classed as a burst."""
        if self.mission == "gbm":
            return f"fermi/data/gbm/bursts/20{self.name[2:4]}/{self.name}/current/"
        first = (int(self.name) - 1) // 200 * 200 + 1
        return f"compton/data/batse/trigger/{first:05d}_{first + 199:05d}/{self.name}_burst/"

    def elsewhere(self, names_in: Callable[[str], Collection[str]]) -> str | None:
        """Return the folder of a trigger that is not classed as a burst, or None.

        `names_in` lists a folder. BATSE's folders end in the trigger's class, such as ``_flare``.
        """
        if self.mission == "gbm":
            return self.remote.replace("/bursts/", "/triggers/")
        parent = self.remote.removesuffix(f"{self.name}_burst/")
        found = [name for name in names_in(parent) if re.fullmatch(rf"{self.name}_\w+/", name)]
        return parent + min(found) if found else None

    def choose(
        self, names: Collection[str], kinds: Collection[str], detectors: Collection[str]
    ) -> list[str]:
        """Pick the newest version of each wanted file and its responses. No `detectors` is all."""
        kinds = set(kinds) & set(KINDS[self.mission]) or DEFAULT_KINDS[self.mission]
        newest: dict[tuple[str, str, str], tuple[int, str]] = {}
        for name in names:
            match = (_GBM if self.mission == "gbm" else _BATSE).fullmatch(name)
            if not match or burst_key(match["trigger"]) != self.name:
                continue
            kind, detector, form = match["kind"], match["detector"], match["form"]
            if self.mission == "batse":
                detector = ("sd" if kind.startswith("s") else "lad") + detector
            if (not detectors or detector in detectors) and (kind in kinds or form in _RESPONSES):
                version = int(match.groupdict().get("version", 0))
                key, entry = (kind, detector, form), (version, name)
                newest[key] = max(newest.get(key, entry), entry)
        observed = {detector for _, detector, form in newest if form not in _RESPONSES}
        return sorted(name for key, (_, name) in newest.items() if key[1] in observed)


def detector_names(given: Collection[str]) -> set[str]:
    """Check the names of detectors."""
    for name in given:
        if not re.fullmatch(r"n[0-9ab]|b[01]|(sd|lad)[0-7]", detector_key(name)):
            raise InputError(
                f"{quoted(name)} is not a detector: use n0–nb, b0, b1, sd0–sd7 or lad0–lad7"
            )
    return set(map(detector_key, given))


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.targets: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.targets += [value for key, value in attrs if tag == "a" and key == "href" and value]


def listed_names(page: str, folder_url: str) -> set[str]:
    """Return the names that a folder's page links to within that folder; a folder's ends in /."""
    links = _Links()
    links.feed(page)
    names = set()
    for target in links.targets:
        for prefix in (folder_url, urlsplit(folder_url).path, "./"):
            target = target.removeprefix(prefix)
        names.add(unquote(target))
    return {name for name in names if re.fullmatch(r"\w[\w.]*/?", name, re.ASCII)}
