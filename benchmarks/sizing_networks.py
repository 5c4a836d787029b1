"""Write generated pipe-sizing cases: python benchmarks/sizing_networks.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, distance_matrix

DIAMETERS_MM = (80, 100, 150, 200, 250, 300, 400, 500, 600, 800)
CASES = {
    "branched_40": {"junctions": 40, "loops": 0},
    "looped_60": {"junctions": 40, "loops": 20},
    "darcy_120": {"junctions": 100, "loops": 18, "sources": 3, "headloss": "D-W"},
    "town_500": {"junctions": 420, "loops": 77, "sources": 4},
}


def write_case(
    folder: Path, junctions: int, loops: int, sources: int = 1, headloss: str = "H-W", seed: int = 0
) -> None:
    """Scattered junctions on rolling ground, joined by a shortest tree and some extra pipes."""
    rng = np.random.default_rng(seed)
    points = rng.random((junctions + sources, 2)) * 400 * junctions**0.5
    lengths = distance_matrix(points, points)
    tree = {tuple(sorted(ends)) for ends in np.argwhere(minimum_spanning_tree(lengths).toarray())}
    near = {tuple(sorted(corners[:2])) for corners in Delaunay(points).simplices}
    spare = sorted(near - tree, key=lambda ends: lengths[ends] * rng.uniform(1, 2))
    ground = 10 + 5 * np.sin(points / 900).sum(axis=1)
    roughness = {"H-W": 130, "D-W": 0.1, "C-M": 0.011}[headloss]
    lines = ["[JUNCTIONS]"]
    lines += [f"N{n} {ground[n]:.1f} {rng.uniform(1, 9):.1f}" for n in range(junctions)]
    lines += ["[RESERVOIRS]"]
    lines += [f"N{junctions + n} {rng.uniform(60, 70):.1f}" for n in range(sources)]
    lines += ["[PIPES]"]
    for k, (a, b) in enumerate(sorted(tree) + spare[:loops]):
        lines.append(f"P{k} N{a} N{b} {lengths[a, b] + 10:.0f} 300 {roughness}")
    lines += ["[OPTIONS]", "Units LPS", f"Headloss {headloss}", "[END]"]
    files = {
        "network.inp": lines,
        "catalogue.csv": ["diameter_mm,cost_per_m,roughness"]
        + [f"{mm},{8 + 0.02 * mm**1.5:.2f},{roughness}" for mm in DIAMETERS_MM],
        "min_pressure.csv": ["node,min_pressure_m"] + [f"N{n},25" for n in range(junctions)],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in files.items():
        (folder / name).write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    for case, shape in CASES.items():
        write_case(Path(sys.argv[1], case), **shape)
