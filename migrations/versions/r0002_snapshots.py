"""Snapshots of the state, and indexes to find events by type and facts by name."""

import sqlalchemy as sa
from alembic import op

from migrations.columns import TEXT, required

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "snapshots",
        *required(sequence=sa.BigInteger, hash=TEXT, format=sa.Integer, content=sa.LargeBinary),
        sa.PrimaryKeyConstraint("sequence", name="pk_snapshots"),
    )
    op.create_index("ix_events_type", "events", ["type", "sequence", "position"])
    op.create_index("ix_facts_name", "facts", ["name", "sequence"])
