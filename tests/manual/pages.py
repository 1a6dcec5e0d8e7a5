"""The manual's pages, and the blocks that they hold."""

import re
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
NEEDS = {"slurm", "checkout", "install", "site-mpi"}
_LANGUAGES = {"sh", "python", "toml", "text", "diff"}
_CODE_DIRECTIVES = {"{code}", "{code-block}", "{code-cell}", "{sourcecode}"}
_GENERATED = re.compile(r"<!-- generated: .*?<!-- end -->", re.DOTALL)
_COMMAND = re.compile(
    r"^\s*(\$ |>>> |import \w|(sudo|pip|make|python3?|srun|sbatch|mpiexec) [-\w]"
    r"|mpilv (new|run|submit|plot|export|report|info|doctor)\b)",
    re.MULTILINE,
)


class PageError(Exception):
    """A page that cannot be followed."""


@dataclass(frozen=True)
class Block:
    language: str
    text: str
    line: int
    """That of the opening fence, from 1."""

    @property
    def file(self):
        """The name under which it is to be saved, if it has one."""
        match = re.match(r"(?:#!.*\n)?# ([\w./-]+\.\w+)\n", self.text)
        return match and match[1]


@dataclass(frozen=True)
class Page:
    path: Path

    def __str__(self):
        return str(self.path.relative_to(ROOT) if self.path.is_relative_to(ROOT) else self.path)

    @property
    def text(self):
        """Without generated entries, whose examples are docstrings and are tested as those."""
        text = self.path.read_text("utf-8")
        return _GENERATED.sub(lambda found: "\n" * found[0].count("\n"), text)

    @property
    def needs(self):
        asked = re.findall(r"^<!-- needs: (.*) -->$", self.text, re.MULTILINE)
        return {need.strip() for line in asked for need in line.split(",")}

    @property
    def figures(self):
        """The committed pictures that it draws itself."""
        shown = re.findall(rf"\(((?:docs/)?figures/{self.path.stem}/[^)\s]+)", self.text)
        return [self.path.parent / name for name in dict.fromkeys(shown)]

    @property
    def outputs(self):
        """What it says will be printed, if it says so exactly."""
        if "<!-- outputs: exact -->" not in self.text:
            return []
        return [b.text for b in _fences(self.text) if b.language == "text" and not b.file]

    def blocks(self):
        """All but those of output. Raises PageError for any that would escape being run."""
        if unknown := self.needs - NEEDS:
            raise PageError(f"{self}: it may need {sorted(NEEDS)}, but not {sorted(unknown)}")
        blocks = list(_fences(self.text))
        for index, block in enumerate(blocks):
            if fault := _fault(block, blocks[index + 1 :], self.needs):
                raise PageError(f"{self}:{block.line}: {fault}")
        return [block for block in blocks if block.language != "text" or block.file]


# Tests of their own follow these, and go on to check what they made.
INSTALLING = Page(ROOT / "docs/installing.md")
LAND_COVER = Page(ROOT / "docs/studies/land-cover.md")
EXTENDING = Page(ROOT / "docs/extending.md")


def all_pages():
    paths = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    return [Page(path) for path in sorted(paths) if "_build" not in path.relative_to(ROOT).parts]


def _fences(text, offset=0):
    for token in MarkdownIt().parse(text):
        if token.type == "code_block" or (token.type == "html_block" and "<pre" in token.content):
            yield Block("", token.content, offset + token.map[0] + 1)
        elif token.type == "fence":
            language, line = token.info.strip().partition(" ")[0], offset + token.map[0] + 1
            if not language.startswith("{") or language in _CODE_DIRECTIVES:
                yield Block(language, token.content, line)
            elif language != "{eval-rst}":
                yield from _fences(token.content, line)
            elif re.search(r"^\s*\.\. (code|sourcecode)|::\n\n +\S|>>> ", token.content, re.M):
                yield Block(language, token.content, line)


def _fault(block, later, needs):
    if block.language not in _LANGUAGES:
        return f"a block must be fenced as one of {sorted(_LANGUAGES)}, or it would not be run"
    if block.language == "text" and _COMMAND.search(block.text):
        return "a text block is not run, so it may hold no command"
    if block.language == "sh" and "pip install" in block.text and "install" not in needs:
        return "this would change the tests' own environment, so the page needs `install`"
    if block.file and block.language in ("sh", "python"):
        name = re.escape(Path(block.file).stem)
        if not any(re.search(rf"\b{name}\b", b.text) for b in later if b.language != "text"):
            return f"no later block uses {block.file}"
    return None
