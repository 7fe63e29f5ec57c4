"""For the Makefile, with nothing but the standard library.

python tests/environments.py floors   prints the lowest stated versions, as constraints for pip
python tests/environments.py newest   prints the path of the newest Python at hand
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

TOOLS = ("dev", "bench")  # extras that are no part of the product


def floors(project):
    extras = project["optional-dependencies"]
    stated = [*project["dependencies"], *(r for e in extras if e not in TOOLS for r in extras[e])]
    for requirement in stated:
        match = re.match(r"([\w.-]+)(\[.*\])?>=([\w.]+)", requirement)
        if match is None:
            sys.exit(f"{requirement} states no lowest version; write it as NAME>=VERSION")
        yield f"{match[1]}=={match[3]}"


def pythons():
    """Those on the PATH, and those that pyenv keeps."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for folder in (*map(Path, os.get_exec_path()), *pyenv.glob("versions/3.*/bin")):
        yield from (f for f in folder.glob("python3.*") if re.fullmatch(r"python3\.\d+", f.name))


def version_of(python):
    """Empty for a shim that leads nowhere, and for a release that is not final."""
    said = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
    match = re.fullmatch(r"Python ([\d.]+)\s*", said)
    return [int(part) for part in match[1].split(".")] if match else []


if __name__ == "__main__":
    if sys.argv[1:] == ["floors"]:
        file = Path(__file__).parent.parent / "pyproject.toml"
        print(*floors(tomllib.loads(file.read_text("utf-8"))["project"]), sep="\n")
    elif sys.argv[1:] == ["newest"]:
        print(max([sys.executable, *pythons()], key=version_of))
    else:
        sys.exit(__doc__)
