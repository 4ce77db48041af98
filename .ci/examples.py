"""Runs the code examples of the README and the docs, each page in an empty folder beside the sample files.

The Python blocks of a page are one script, and so are its shell blocks. C and Fortran blocks are saved as program.c and
program.f90, which the shell blocks compile. Rust blocks are doctests.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FILES = {"c": "program.c", "fortran": "program.f90", "python": "example.py", "sh": "example.sh"}
# Installing packages and running the tests are steps of their own in .ci/run.
OWN_STEPS = re.compile(r"^(pip install|cargo test) .*", re.MULTILINE)
IN_THE_CHECKOUT = re.compile(r"^(cargo |crates/).*", re.MULTILINE)


def blocks_of(page: Path) -> dict[str, str]:
    blocks: dict[str, str] = defaultdict(str)
    for language, code in re.findall(r"^```(.*?)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        blocks[language] += code
    if unknown := blocks.keys() - {*FILES, "rust", "text"}:
        sys.exit(f"{page}: nothing runs a block of the kind {min(unknown)!r}")
    if "rust" in blocks and f'"../{page.relative_to(ROOT)}"' not in (ROOT / "src/lib.rs").read_text():
        sys.exit(f"{page}: src/lib.rs has to include this page as a doctest")
    if "sh" in blocks:
        blocks["sh"] = IN_THE_CHECKOUT.sub('(cd "$CHECKOUT" && \\g<0>\n)', OWN_STEPS.sub("", blocks["sh"]))
    return blocks


def run(blocks: dict[str, str], folder: Path, python: str) -> None:
    shutil.copytree(ROOT / "examples", folder / "examples")
    shutil.copytree(ROOT / "crates/pme-io/tests/samples", folder, dirs_exist_ok=True)
    for language in blocks.keys() & FILES:
        (folder / FILES[language]).write_text(blocks[language])
    # What an example installs at home lands in the folder, while Rust stays where it is.
    rust = {"CARGO_HOME": str(Path.home() / ".cargo"), "RUSTUP_HOME": str(Path.home() / ".rustup")}
    environment = rust | os.environ | {"HOME": str(folder), "CHECKOUT": str(ROOT)}
    for language, command in (("python", [python]), ("sh", ["bash", "-e", "-o", "pipefail"])):
        if language in blocks:
            subprocess.run([*command, FILES[language]], cwd=folder, env=environment, stdout=subprocess.PIPE, check=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("pages", type=Path, nargs="*", default=[ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))])
parser.add_argument("--torch", default=sys.executable, help="a Python that has PyTorch")
options = parser.parse_args()
for page in options.pages:
    blocks = blocks_of(page.resolve())
    with tempfile.TemporaryDirectory() as folder:
        print(f"{page.name}: {', '.join(sorted(blocks.keys() & FILES)) or 'nothing to run'}", flush=True)
        run(blocks, Path(folder), options.torch if "import torch" in blocks.get("python", "") else sys.executable)
