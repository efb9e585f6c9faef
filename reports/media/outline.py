"""What the media need to know of a list of parts as a whole."""

from collections.abc import Sequence

from reports.layout import Part, Table, Title


def title_of(parts: Sequence[Part]) -> Title:
    return next((part for part in parts if isinstance(part, Title)), Title("Report", ""))


def name_of(table: Table) -> str:
    return table.name or next(filter(None, table.columns), "Table")


class Names:
    """Gives each name out once, whatever its letter case, and numbers the repeats."""

    def __init__(self, *taken: str, longest: int | None = None) -> None:
        self._taken, self._longest = {name.casefold() for name in taken}, longest

    def claim(self, wanted: str) -> str:
        name, count = wanted[: self._longest].rstrip(), 1
        while name.casefold() in self._taken:
            count += 1
            suffix = f" ({count})"
            name = wanted[: self._longest and self._longest - len(suffix)].rstrip() + suffix
        self._taken.add(name.casefold())
        return name
