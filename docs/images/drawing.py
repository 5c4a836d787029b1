"""What the pictures of the studies share."""

from pathlib import Path

WIDTH, HEIGHT = 400, 380  # of one panel
INK, WATER = "#1f2933", "#2b7bba"


def label(x: float, y: float, text: str, anchor: str = "middle", fill: str = INK) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="{fill}">{text}</text>'


def save(name: str, panels: list[list[str]]) -> None:
    size = f'width="{WIDTH * len(panels)}" height="{HEIGHT}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="14">',
        f'<rect {size} fill="white"/>',
        *(part for panel in panels for part in panel),
    ]
    Path(__file__).with_name(name).write_text("\n".join([*parts, "</svg>\n"]))
