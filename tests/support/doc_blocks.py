"""The code blocks of the docs, so that tests run the very text that users copy."""

import pickle
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

_RECIPE = """\
import pickle, sys
results = []
def use(result): results.append({kept})
{code}
with open(sys.argv[1], "wb") as file: pickle.dump(results, file)
"""


def code_block(page, heading, language):
    section = (ROOT / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    (block,) = re.findall(rf"^```{language}\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    return block


def run_recipe(processes, python, heading, recording, kept, options=()):
    """Plays the whole recording to a recipe. Returns `kept` for each result that it used."""
    processes.daemon(recording, "--speed", "max", "--wait-for", 1, *options)
    source = _RECIPE.format(kept=kept, code=code_block("docs/how-to/recipes.md", heading, "python"))
    results = processes.folder / "results.pickle"
    recipe = processes.start([python, "-I", "-c", source, results])
    assert recipe.popen.wait() == 0, recipe.log
    return pickle.loads(results.read_bytes())
