from ledger.events.base import Event
from ledger.state import BookState


class DayClosed(Event):
    """No further event may carry this date or an earlier one."""

    type = "day_closed"
    driver = "time"
    stands_alone = True
    may_be_late = False
    instead_of_reversal = "Post what was missed on the open day, with an effective_date."

    def apply(self, state: BookState) -> None:
        state.closed_through = self.date
