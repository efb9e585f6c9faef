"""The tables as queries see them. The revisions in `migrations` create them, with their guards."""

from sqlalchemy import BigInteger, Date, Integer, Text, column, table

records = table(
    "records",
    column("sequence", BigInteger),
    column("format", Integer),
    column("date", Date),
    column("recorded_at", Text),
    column("posted_by", Text),
    column("standing", Text),
    column("hash", Text),
)
events = table(
    "events",
    column("sequence", BigInteger),
    column("position", Integer),
    column("id", Text),
    column("type", Text),
    column("content", Text),
    column("source", Text),
    column("line", Integer),
)
facts = table(
    "facts",
    column("sequence", BigInteger),
    column("name", Text),
    column("content", Text),
)
postings = table(
    "postings",
    column("sequence", BigInteger),
    column("entry", Integer),
    column("cause", Text),
    column("kind", Text),
    column("event", Integer),
    column("account", Text),
    column("amount", BigInteger),
)
HISTORY = (records, events, facts, postings)
"""The database refuses to update, delete or replace a row of these."""

# Derived from the postings, so that a balance on any date is one index look-up.
accounts = table("accounts", column("account", Text))
running_balances = table(
    "running_balances",
    column("account", Text),
    column("sequence", BigInteger),
    column("balance", BigInteger),
)
