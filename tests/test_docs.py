"""The manual: its examples run, its links lead somewhere, and it names all that is public."""

import re
import shlex
from pathlib import Path

import pytest

import bayesline as bl
from bayesline.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
BLOCK = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, request, cli):
    """A block with a file name is written there; ``sh`` and ``python`` blocks are run in order."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, file, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language != "text" and "mission-data" in text and not Path("mission-data").exists():
            Path("mission-data").symlink_to(request.getfixturevalue("mission_data"))
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                found = [sorted(Path().glob(word)) if "*" in word else [word] for word in words]
                run = cli(*(word for each in found for word in each))
                assert (program, run.status) == ("bayesline", 0), f"{line}\n{run.err}"


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_and_command_is_listed():
    api, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "commands.md")
    )
    assert [name for name in bl.__all__ if f"`{name}`" not in api and name[0] != "_"] == []
    names = [command.name or command.callback.__name__ for command in app.registered_commands]
    assert [name for name in names if not re.search(f"`{name}[` ]", commands)] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {bl.__version__}\n" in (ROOT / "CITATION.cff").read_text()
