"""Set the project up in `.venv` and run one of its tasks. It needs nothing but Python 3.11 or later.

python run.py analysis      the analysis of the unemployment data
python run.py tests         the tests; further arguments go to pytest
python run.py lint          ruff and mypy
python run.py docs          build the manual in site/
python run.py benchmarks    timings beside the peers
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

# The extras that each task needs, and the arguments of its commands.
TASKS = {
    "analysis": ("plot,data", [["formulas/unemployment.py"]]),
    "tests": ("test", [["-m", "pytest", "-n", "2"]]),
    "lint": ("dev", [["-m", "ruff", "check"], ["-m", "ruff", "format", "--check"], ["-m", "mypy"]]),
    "docs": ("dev", [["-m", "mkdocs", "build", "--strict"]]),
    "benchmarks": ("benchmark", [["-m", "benchmarks"]]),
}


def python(*arguments: str) -> None:
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def install(extras: str) -> None:
    """Install, unless these extras of this very pyproject.toml are there already."""
    if not PYTHON.exists():
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    stamp = HOME / hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode()).hexdigest()[:16]
    if not stamp.exists():
        print(f"Installing into {HOME}. The first time takes a minute or two.", flush=True)
        python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".[{extras}]")
        stamp.touch()


if __name__ == "__main__":
    if sys.version_info < (3, 11) or len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, commands = TASKS[sys.argv[1]]
    install(extras)
    for command in commands:
        python(*command, *sys.argv[2:])
