"""Run the manual's examples, and keep the output that it shows true.

    python -m tests.support.manual --update [PAGE...]

This refreshes the shown output, and writes the pages that are generated from the code. Read the changes afterwards, since
the sentences around an output may quote it. docs/contributing.md gives the rules for examples.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from difflib import SequenceMatcher
from pathlib import Path

from tests.support.generated_pages import GENERATED
from tests.support.places import FEEDERS, ROOT, SAMPLES

PAGES = [
    ROOT / "README.md",
    *sorted(page for folder in ("docs", "benchmarks") for page in (ROOT / folder).rglob("*.md")),
]
GUIDE = ROOT / "docs/guide"
SKIP = "..."

_EXAMPLE = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>(?:(?!```).*\n)*)```\n(?:\n```text\n(?P<shown>(?:(?!```).*\n)*)```)?", re.M
)
_END = "-- end of an example --"
_INTERPRETERS = {
    "sh": (["bash", "-euo", "pipefail"], f"echo '{_END}'\n"),
    "python": ([sys.executable], f"print('{_END}')\n"),
}


def walkthroughs():
    """Return the lists of pages whose examples share a folder: the guide in its index's order, and each other page alone."""
    chapters = re.findall(r"^\d+\. \[.*?\]\((.*?)\)", (GUIDE / "README.md").read_text(), re.M)
    guide = [GUIDE / name for name in ("README.md", *chapters)]
    return [guide, *([page] for page in PAGES if page not in guide and _EXAMPLE.search(page.read_text()))]


def with_real_output(pages, scratch):
    """Run the pages' examples in order, and return each page's text with the output that they really gave."""
    texts = [page.read_text() for page in pages]
    examples = [example for text in texts for example in _EXAMPLE.finditer(text)]
    # The guide starts in an empty folder, as its reader does.
    workplace = _workplace(scratch, with_samples=pages[0].parent != GUIDE)
    outputs = {language: iter(_run(language, examples, workplace)) for language in _INTERPRETERS}

    def refresh(example):
        real = next(outputs[example["language"]])
        if example["shown"] is None:
            return example[0]
        lines = excerpt(example["shown"].splitlines(), [line.rstrip() for line in real.splitlines()])
        return example[0][: example.start("shown") - example.start()] + "\n".join([*lines, "```"])

    return [_EXAMPLE.sub(refresh, text) for text in texts]


def excerpt(shown, real):
    """Return the real lines that the shown ones stand for. A shown line of `...` skips any number of real ones."""
    if SKIP not in shown:
        return real
    first, *middle, last = (part.splitlines() for part in re.split(r"(?m)^\.\.\.\n", "\n".join([*shown, ""])))
    lines, start = real[: len(first)], len(first)
    for part in middle:
        starts = range(start, max(len(real) - len(part), start) + 1)
        start = max(starts, key=lambda at, part=part: _likeness(part, real[at : at + len(part)])) + len(part)
        lines += [SKIP, *real[start - len(part) : start]]
    return [*lines, SKIP, *real[max(len(real) - len(last), start) :]]


def _likeness(lines, others):
    return SequenceMatcher(None, "\n".join(lines), "\n".join(others), autojunk=False).ratio()


def _workplace(scratch, with_samples):
    """Return a folder to work in, and an environment in which `fltool` is this checkout's."""
    (scratch / "work").mkdir()
    for folder in (FEEDERS, SAMPLES) if with_samples else ():
        shutil.copytree(folder, scratch / "work" / folder.name)
    (scratch / "fltool").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m fltool "$@"\n')
    (scratch / "fltool").chmod(0o755)
    variables = {"PATH": f"{scratch}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    variables["BROWSER"] = "true"  # so that `fltool view` opens no window
    return {"cwd": scratch / "work", "env": os.environ | variables}


def _run(language, examples, workplace):
    """Run the examples in one language as one script. Return what each printed, with its warnings."""
    interpreter, end = _INTERPRETERS[language]
    script = "".join(example["code"] + end for example in examples if example["language"] == language)
    done = subprocess.run(
        [*interpreter, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **workplace
    )
    assert done.returncode == 0, done.stdout
    return done.stdout.split(f"{_END}\n")


def _update(chosen):
    def write(page, text):
        if not page.exists() or page.read_text() != text:
            page.write_text(text)
            print(f"Updated {page.relative_to(ROOT)}")

    for page, generate in GENERATED.items():
        if not chosen or page in chosen:
            write(page, generate())
    for pages in walkthroughs():
        shows_output = any(
            example["shown"] is not None for page in pages for example in _EXAMPLE.finditer(page.read_text())
        )
        if shows_output and (not chosen or chosen & set(pages)):
            with tempfile.TemporaryDirectory() as scratch:
                for page, text in zip(pages, with_real_output(pages, Path(scratch)), strict=True):
                    write(page, text)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Bring the manual's shown output and generated pages up to date.")
    parser.add_argument("--update", nargs="*", type=Path, required=True, metavar="PAGE", help="by default, all pages")
    _update({page.resolve() for page in parser.parse_args().update})
