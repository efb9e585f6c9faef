"""The folder into which a command writes its files."""

from itertools import count
from pathlib import Path

from engine.errors import Problem, Refusal


def new_folder(chosen: Path | None, usual: str) -> Path:
    """Never one that holds anything, so that nothing is overwritten."""
    names = (Path(usual if n == 1 else f"{usual}-{n}") for n in count(1))
    folder = chosen or next(name for name in names if not name.exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not any(folder.iterdir()):
            return folder
        cause = "The folder is not empty."
    except OSError as error:
        cause = f"The folder cannot be made: {error.strerror}."
    raise Refusal(Problem(source=str(folder), cause=cause, remedy="Name a new one."))
