"""The manual's examples, as they are printed."""

import re

from helpers import ROOT


def find_example(page, words):
    (code,) = (
        code for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S) if words in code
    )
    return code


def write_example_scheme(folder, name="my_scheme", old="", new=""):
    """The manual's scheme in a file of its own, perhaps with a fault."""
    code = find_example("research.md", "def embed(")
    assert old in code
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.py").write_text(code.replace(old, new) if old else code, "utf-8")
    return folder / f"{name}.py"
