"""The code and commands in the README and the manual.

Run as a script, it runs every command with the `diffcdo` on the PATH: a check of an installation.
"""

import re
import shlex
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMAND_PAGE = ROOT / "docs" / "command-line.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    """The arguments of each `diffcdo` line in the page's shell blocks."""
    lines = "".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ").splitlines()
    words = (shlex.split(line.removeprefix("$ "), comments=True) for line in lines)
    return [arguments[1:] for arguments in words if arguments[:1] == ["diffcdo"]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for arguments in commands(COMMAND_PAGE):
            print("diffcdo", shlex.join(arguments), flush=True)
            subprocess.run(["diffcdo", *arguments], cwd=folder, check=True, stdout=subprocess.PIPE)
