import argparse
from pathlib import Path

from tools import manual
from tools.manual.burst import draw_burst
from tools.manual.commands import commands_page
from tools.page import save_small
from tools.results import ROOT


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m tools.manual", description=manual.__doc__)
    parser.add_argument("--output", metavar="FOLDER", type=Path, help="in place of docs")
    folder = parser.parse_args(argv).output or ROOT / "docs"
    page, picture = folder / "reference/commands.md", folder / "images/burst.png"
    for path in page, picture:
        path.parent.mkdir(parents=True, exist_ok=True)
    page.write_text(commands_page(), "utf-8")
    save_small(draw_burst(), picture)
    print(f"Wrote {page} and {picture}")


if __name__ == "__main__":
    main()
