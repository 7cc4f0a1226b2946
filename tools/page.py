"""Puts each experiment's plots and tables between its two markers in the page.

A page may repeat the markers, to put prose between an experiment's parts. Each pair then takes one
part, and the last pair takes the rest.
"""

import io
import os
import platform
import re
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from asapd.base.errors import UserError
from tools.results import Result, Table


def hardware() -> str:
    model = re.search(r"^(?:model name|Model)\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.M)
    processor = model[1] if model else "an unnamed processor"
    cores = len(os.sched_getaffinity(0))
    virtual = "virtual " * ("hypervisor" in Path("/proc/cpuinfo").read_text())
    machine = f"{platform.machine()}, {cores} {virtual}cores"
    return f"{processor} ({machine}), Python {platform.python_version()}"


def _markdown(table: Table) -> str:
    heading, *rows = table
    rule = ["---", *["---:"] * (len(heading) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, rule, *rows))


def save_small(figure: Figure, path: Path) -> None:
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png", dpi=90)
    image = Image.open(full_colour).convert("RGB")
    image.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)


class Page:
    def __init__(self, original: Path, folder: Path, tool: str, *, quick: bool) -> None:
        self.path = folder / original.name
        self._tool = tool
        self._quick = quick
        (folder / "images").mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            self.path.write_bytes(original.read_bytes())

    def put(self, name: str, result: Result, stolen: float) -> str:
        """Returns the Markdown that it wrote."""
        blocks, figures = [], 0
        for part in result.parts:
            if isinstance(part, Figure):
                figures += 1
                image = f"images/{self._tool}-{name}{f'-{figures}' if figures > 1 else ''}.png"
                save_small(part, self.path.parent / image)
                blocks.append(f"![{part.get_label()}]({image})")
            else:
                blocks.append(part if isinstance(part, str) else _markdown(part))
        if result.is_timed:
            command = f"python -m tools.{self._tool} {name}{' --quick' if self._quick else ''}"
            steal = f" The host took {stolen:.1%} of the cores' time." * (stolen > 0)
            blocks.append(f"Measured by `{command}` on {hardware()}.{steal}")

        opening, closing = f"<!-- {name} -->\n", f"<!-- /{name} -->"
        page = self.path.read_text("utf-8")
        prose = re.split(f"{re.escape(opening)}.*?{re.escape(closing)}", page, flags=re.S)
        places = len(prose) - 1
        if not 0 < places == page.count(opening) == page.count(closing):
            raise UserError(f"{self.path} has lost {opening.strip()} or {closing}: put it back")
        if places > len(blocks):
            raise UserError(f"{self.path} has more of {opening.strip()} than there are results")
        texts = [*blocks[: places - 1], "\n\n".join(blocks[places - 1 :])]
        filled = (
            f"{opening}{text}\n{closing}{after}"
            for text, after in zip(texts, prose[1:], strict=True)
        )
        self.path.write_text(prose[0] + "".join(filled), "utf-8")
        return "\n\n".join(blocks) + "\n"
