"""Redraw sizing.svg from the sizing example: python docs/images/sizing.py"""

import subprocess
import sys
import tempfile
from pathlib import Path

from epanet import toolkit as en

from pumpwise.hydraulics.project import Project, indices, open_project

HERE = Path(__file__).parent
EXAMPLE = HERE.parents[1] / "examples" / "sizing"
PANELS = {
    "30 m at every junction": [],
    "and 14 m with a fire flow at junction 7": ["--loads", EXAMPLE / "loads.csv"],
}
WIDTH, HEIGHT = 400, 380
INK, WATER = "#1f2933", "#2b7bba"


def sized(flags: list) -> tuple[Project, str]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "sized.inp")
        command = [sys.executable, "-m", "pumpwise", "size", EXAMPLE / "two_loop.inp", "-o", output]
        command += ["--catalogue", EXAMPLE / "catalogue.csv", "--min-pressure", "30", *flags]
        text = subprocess.check_output([*command, "--workers", "1"], text=True)
        cost = next(line for line in text.splitlines() if line.startswith("Cost"))
        return open_project(output), cost.removesuffix(".00")


def label(x: float, y: float, text: str, anchor: str = "middle", fill: str = INK) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="{fill}">{text}</text>'


def panel(ph: Project, left: int) -> list[str]:
    at = {}
    for node in indices(ph, en.NODECOUNT):
        x, y = en.getcoord(ph, node)
        at[node] = left + 80 + x * 0.13, 350 - y * 0.125
    parts = []
    for link in indices(ph, en.LINKCOUNT):
        (x1, y1), (x2, y2) = (at[node] for node in en.getlinknodes(ph, link))
        mm = en.getlinkvalue(ph, link, en.DIAMETER)
        line = f'x1="{x1:g}" y1="{y1:g}" x2="{x2:g}" y2="{y2:g}"'
        parts.append(f'<line {line} stroke="{WATER}" stroke-width="{mm / 30:.1f}"/>')
        dx, dy, anchor = (14, 5, "start") if x1 == x2 else (0, -15, "middle")
        parts.append(label((x1 + x2) / 2 + dx, (y1 + y2) / 2 + dy, f"{mm:.0f} mm", anchor))
    for node, (x, y) in at.items():
        if en.getnodetype(ph, node) == en.JUNCTION:
            parts.append(f'<circle cx="{x:g}" cy="{y:g}" r="13" fill="{INK}"/>')
            parts.append(label(x, y + 5, en.getnodeid(ph, node), fill="white"))
        else:
            parts.append(
                f'<rect x="{x - 15:g}" y="{y - 15:g}" width="30" height="30" fill="{INK}"/>'
            )
            parts.append(label(x, y + 33, "source"))
    return parts


def main() -> None:
    size = f'width="{WIDTH * len(PANELS)}" height="{HEIGHT}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14">',
        f'<rect {size} fill="white"/>',
    ]
    for n, (title, flags) in enumerate(PANELS.items()):
        project, cost = sized(flags)
        middle = WIDTH * (n + 0.5)
        parts += [label(middle, 26, title), label(middle, 48, cost), *panel(project, WIDTH * n)]
    (HERE / "sizing.svg").write_text("\n".join([*parts, "</svg>\n"]))


if __name__ == "__main__":
    main()
