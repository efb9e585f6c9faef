"""The log, and the running balances derived from it."""

import sqlalchemy as sa
from alembic import op

from migrations.columns import TEXT, required
from migrations.guards import make_append_only

revision = "0001"
down_revision = None


def _of_record(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["sequence"], ["records.sequence"], name=f"fk_{table}_record")


def upgrade() -> None:
    op.create_table(
        "records",
        *required(sequence=sa.BigInteger, format=sa.Integer, date=sa.Date, recorded_at=TEXT),
        *required(posted_by=TEXT, standing=TEXT, hash=TEXT),
        sa.PrimaryKeyConstraint("sequence", name="pk_records"),
        sa.CheckConstraint("sequence >= 1", name="ck_records_sequence"),
    )
    op.create_index("ix_records_date", "records", ["date", "sequence"])
    op.create_index("ix_records_recorded_at", "records", ["recorded_at", "sequence"])
    make_append_only("records", ("sequence",))

    op.create_table(
        "events",
        *required(sequence=sa.BigInteger, position=sa.Integer),
        *required(id=TEXT, type=TEXT, content=TEXT),
        sa.Column("source", TEXT),
        sa.Column("line", sa.Integer),
        sa.PrimaryKeyConstraint("sequence", "position", name="pk_events"),
        sa.UniqueConstraint("id", name="uq_events_id"),
        _of_record("events"),
    )
    make_append_only("events", ("sequence", "position"), ("id",))

    op.create_table(
        "facts",
        *required(sequence=sa.BigInteger, name=TEXT, content=TEXT),
        sa.PrimaryKeyConstraint("sequence", "name", name="pk_facts"),
        _of_record("facts"),
    )
    make_append_only("facts", ("sequence", "name"))

    op.create_table(
        "postings",
        *required(sequence=sa.BigInteger, entry=sa.Integer, cause=TEXT, kind=TEXT),
        *required(event=sa.Integer, account=TEXT, amount=sa.BigInteger),
        sa.PrimaryKeyConstraint("sequence", "entry", "account", name="pk_postings"),
        sa.CheckConstraint("amount <> 0", name="ck_postings_amount"),
        _of_record("postings"),
    )
    op.create_index("ix_postings_account", "postings", ["account", "sequence", "entry"])
    make_append_only("postings", ("sequence", "entry", "account"))

    op.create_table(
        "accounts",
        *required(account=TEXT),
        sa.PrimaryKeyConstraint("account", name="pk_accounts"),
    )
    op.create_table(
        "running_balances",
        *required(account=TEXT, sequence=sa.BigInteger, balance=sa.BigInteger),
        sa.PrimaryKeyConstraint("account", "sequence", name="pk_running_balances"),
    )
    op.create_index("ix_running_balances_sequence", "running_balances", ["sequence"])
