"""The manual's examples work, its links lead somewhere, and its tables are complete.

`console` and `python` blocks are run, page by page. `sh` blocks need hardware, a network or the
user's own files, so their commands are only parsed.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import click
import pytest

import albedometer
from albedometer.cli import COMMANDS, main
from albedometer.core.flags import NO_ALBEDO, NO_SKY, NOT_GOOD, Flag
from albedometer.core.variables import SCALARS, SPECTRA
from support.logs import SUNNY, readings, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    fenced = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text("utf-8"))
    return [(language, text) for language, text in fenced if language in languages]


def commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if match := re.match(r"(?:\$ )?(?:\.venv/bin/)?albedometer (.*)", line):
            yield shlex.split(match[1], comments=True)


def pages_with(*languages):
    chosen = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", chosen, ids=[page.name for page in chosen])


@pages_with("console", "python")
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("albedometer.ground.thesis_forest.TREES", 3)  # 120 take seconds to fit
    (tmp_path / "soil.spectrum.txt").write_text("400 0.1\n700 0.2\n1100 0.25\n2400 0.25\n")
    shutil.copy(ROOT / "tests/data/log_v1.alb", tmp_path / "log.alb")
    # What a page takes for granted from docs/reconstructing.md.
    names = {"albedometer": albedometer, "readings": readings([SUNNY] * 2)}
    names["site"] = albedometer.Site(52.0, 4.4)
    names["result"] = albedometer.reconstruct(names["readings"], names["site"])
    for language, text in blocks(page, "console", "python"):
        if language == "python":
            exec(text, names)
        for arguments in commands(text):
            result = run(*arguments)
            assert result.exit_code == 0, result.output


@pages_with("sh")
def test_other_commands_have_the_options_shown(page):
    for _, text in blocks(page, "sh"):
        for arguments in commands(text):
            command, context = main, click.Context(main)
            while isinstance(command, click.Group):
                command = command.get_command(context, arguments.pop(0))
            known = {
                name
                for parameter in command.params
                for name in (*parameter.opts, *parameter.secondary_opts)
            }
            assert {word for word in arguments if re.match(r"--?[a-z]", word)} <= known | {"--help"}


@pages_with("toml")
def test_toml_examples_parse(page):
    assert all(tomllib.loads(text) for _, text in blocks(page, "toml"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page_and_some_page_every_command():
    texts = [page.read_text("utf-8") for page in PAGES]
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in texts[0]] == []
    assert [name for name in COMMANDS if f"albedometer {name}" not in "".join(texts)] == []


def test_the_results_page_agrees_with_the_tables_in_the_code():
    text = (ROOT / "docs/results.md").read_text("utf-8")
    for variable in (*SPECTRA, *SCALARS):
        units = "" if variable.units == "1" else variable.units
        assert f"| `{variable.name}`{' ±' * variable.has_interval} | {units} |" in text
    losses = {"all": NO_SKY, "albedo": NO_ALBEDO, "periods": NOT_GOOD}
    for flag in Flag:
        loses = next((f" {word}" for word, mask in losses.items() if flag & mask), "")
        row = rf"\| {flag.bit_length() - 1} \| `{flag.name.lower()}` \|.*\|{loses} \|"
        assert re.search(row, text), flag.name
