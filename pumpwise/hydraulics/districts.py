"""Parts of a network that hang together."""

from collections.abc import Collection

from pumpwise.hydraulics.layout import Layout


def districts(layout: Layout, kinds: Collection[str] | None = None) -> dict[str, int]:
    """A number for each link and for each junction (as "junction NAME"), equal within a district.

    Tanks and sources part districts, since at given levels nothing on one side of them affects
    the other. With `kinds`, only links of those kinds join junctions.
    """
    parent = {name: name for name in layout.junctions}

    def root(name: str) -> str:
        while parent[name] != name:
            parent[name] = name = parent[parent[name]]
        return name

    for link in layout.links:
        if link.start in parent and link.end in parent and (kinds is None or link.kind in kinds):
            parent[root(link.start)] = root(link.end)
    numbers: dict[str, int] = {}
    found = {f"junction {name}": numbers.setdefault(root(name), len(numbers)) for name in parent}
    for link in layout.links:
        ends = [root(end) for end in (link.start, link.end) if end in parent]
        found[link.name] = numbers.setdefault(
            ends[0] if ends else f"link {link.name}", len(numbers)
        )
    return found
