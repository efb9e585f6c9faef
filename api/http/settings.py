"""How a server is set up."""

from dataclasses import dataclass, field

from api.closing.settings import CloseSettings


@dataclass(frozen=True)
class Settings:
    db: str = field(repr=False)
    url: str | None = None
    """The address by which people reach it, as scheme://host[:port]."""
    one_person: bool = False
    backend: str = "auto"
    cluster: str | None = None
    close: CloseSettings = field(default_factory=CloseSettings)
    processes: bool = True
    """Whether valuations run in processes of their own. If not, they slow reads down."""
