"""How much one file may hold. Each limit is checked before the work that it guards."""

from engine.errors import Problem, Refusal

MEBIBYTE = 2**20
MOST_BYTES = 256 * MEBIBYTE
MOST_UNPACKED_BYTES = 512 * MEBIBYTE
MOST_ROWS = 1_000_000
MOST_COLUMNS = 256
MOST_CELLS = 32_000_000
MOST_SHEETS = 256
LONGEST_LINE = 16_000_000
MOST_LEVELS = 20
MOST_TITLE_ROWS = 50


def refusal(cause: str, remedy: str) -> Refusal:
    return Refusal(Problem(cause=cause, remedy=remedy))


def check_count(count: int, most: int, things: str, remedy: str = "Split it.") -> None:
    if count > most:
        raise refusal(f"The file has more than the limit of {most:,} {things}.", remedy)
