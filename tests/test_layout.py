"""Imports point one way, in the order that docs/layout.md shows."""

import ast
import re
from pathlib import Path

import bayesline as bl

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "bayesline"
ORDER = re.findall(r"(?m)^\| `(\w+)/` \|", (ROOT / "docs" / "layout.md").read_text("utf-8"))
#: Modules beside the folders that gather from them. The others may import no folder.
ABOVE = {"simulation": "storage", "loading": "answers", "plot": "report", "__main__": "cli"}


def imported(path):
    """Yield the first name after ``bayesline`` of each import, even within a function."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{each.name}" for each in node.names]
        else:
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("bayesline."))


def level(name):
    name = ABOVE.get(name, name)
    return ORDER.index(name) if name in ORDER else -1


def test_the_page_lists_every_folder():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)


def test_each_folder_imports_only_from_those_before_it():
    backwards = [
        (str(path.relative_to(PACKAGE)), name)
        for path in PACKAGE.rglob("*.py")
        for name in imported(path)
        if level(name) > level(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
    ]
    assert backwards == []


def test_no_folder_hides_a_public_name():
    assert not set(ORDER) & set(bl.__all__)


def test_the_modules_of_the_released_instrument_recipe_import():
    from bayesline.instruments.fitsfile import column
    from bayesline.instruments.spectra import Identity, usable_spectra

    assert callable(column) and callable(usable_spectra)
    assert Identity("MINE", "burst", "d0", "SPECTRA").detector == "d0"
