from ledger.events.base import Event, HurdleRate, ShortfallLevel
from ledger.state import BookState, refusal


class PolicyChanged(Event):
    type = "policy_changed"
    driver = "model_and_policy"
    stands_alone = True

    hurdle_rate: HurdleRate | None = None
    es_level: ShortfallLevel | None = None

    def apply(self, state: BookState) -> None:
        changes = self.model_dump(include={"hurdle_rate", "es_level"}, exclude_none=True)
        if not changes:
            raise refusal(
                "hurdle_rate", "The event changes nothing.", "Give hurdle_rate, es_level or both."
            )
        state.change(**changes)
