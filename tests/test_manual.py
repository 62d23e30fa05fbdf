"""Every link, path and command line that the manual names."""

import re
import shlex
from functools import cache
from itertools import pairwise
from urllib.parse import unquote

import pytest
import typer
from markdown_it import MarkdownIt

from central.cli import app
from edge_agent.cli.app import app as edge_app
from tests.support.manual import ROOT, runnable_blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PROGRAMS = {"flexclear": typer.main.get_command(app), "flexclear-edge": typer.main.get_command(edge_app)}
# At the start of a line or of `$(`, by its installed path, or after `runuser`; up to a pipe, a redirection or the like.
COMMAND_LINE = re.compile(r"(?:^|\$\(|&& |/bin/)(flexclear(?:-edge)? [^\n#>|&)]*)", re.MULTILINE)


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def inline(page):
    return [child for token in tokens(page) for child in token.children or ()]


def anchors(page):
    """As GitHub makes them."""
    titles = (title.content for before, title in pairwise(tokens(page)) if before.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """The file and the anchor of each relative link or image."""
    for token in inline(page):
        if (target := token.attrs.get("href") or token.attrs.get("src")) and "://" not in target:
            path, _, anchor = unquote(target).partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def command_lines(page):
    """Each with whether it must be whole: one in a sentence may leave out what is required."""
    for token in (*tokens(page), *inline(page)):
        if token.type in ("fence", "code_block", "code_inline"):
            for line in COMMAND_LINE.findall(token.content.replace("\\\n", " ")):
                yield line, token.info == "sh"


def fault_of(line, is_whole):
    program, *words = shlex.split(re.sub(r"[][]", "", line))
    command = PROGRAMS[program]
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        if (command := command.commands.get(name := words.pop(0))) is None:
            return f"there is no command {name}"
    flags = {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
    if unknown := [word for word in words if word.startswith("--") and word.partition("=")[0] not in flags]:
        return f"there is no flag {unknown[0]}"
    if not is_whole:
        return None
    # The parser alone, since the commands' own checks would look for the files.
    given, surplus, _ = command.make_parser(typer.Context(command)).parse_args(words)
    if missing := [each.name for each in command.params if each.required and not given.get(each.name)]:
        return f"{missing[0]} is missing"
    return f"{surplus[0]} is too much" if surplus else None


def test_every_link_and_anchor_leads_somewhere():
    broken = [
        f"{page.relative_to(ROOT)}: {path.name}#{anchor}"
        for page in PAGES
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken, "\n".join(broken)


def test_the_index_leads_to_every_page():
    index = ROOT / "docs/README.md"
    linked = {path for path, _ in links(index)}
    assert [page for page in PAGES[1:] if page not in {index, *linked}] == []


def test_every_command_line_parses():
    lines = [(page, *found) for page in PAGES for found in command_lines(page)]
    assert {line.split()[0] for _, line, is_whole in lines if is_whole} == set(PROGRAMS)
    assert [f"{page.name}: {line}: {fault}" for page, line, whole in lines if (fault := fault_of(line, whole))] == []


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("flexclear day explode site", "there is no command explode"),
        ("flexclear-edge run agent.toml --wet-run", "there is no flag --wet-run"),
        ("flexclear clear case", "out is missing"),
        ("flexclear party list", "folder is missing"),
        ("flexclear init here there", "there is too much"),
    ],
)
def test_a_stale_command_line_is_noticed(line, fault):
    assert fault_of(line, is_whole=True) == fault


def test_every_source_path_and_make_target_exists():
    named = {token.content for page in PAGES for token in inline(page) if token.type == "code_inline"}
    paths = {name for name in named if re.fullmatch(r"(central|edge_agent|protocol|tests|deploy)/[\w/.-]+", name)}
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []
    targets = {name.split()[1] for name in named if name.startswith("make ")}
    assert targets - set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)) == set()


def test_ci_runs_the_contributors_commands():
    lines = [line.partition("#")[0].strip() for block in runnable_blocks("docs/contributor.md") for line in block]
    assert lines == re.findall(r"^make .*", (ROOT / ".ci/run").read_text(), re.MULTILINE)
