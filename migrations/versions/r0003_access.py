"""Tokens and their sessions, calls that await approval, and the answers to idempotency keys."""

import sqlalchemy as sa
from alembic import op

from migrations.columns import TEXT, required

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "tokens",
        *required(id=TEXT, hash=TEXT, person=TEXT, roles=TEXT, created_at=TEXT, created_by=TEXT),
        sa.Column("revoked_at", TEXT),
        sa.PrimaryKeyConstraint("id", name="pk_tokens"),
    )
    op.create_table(
        "sessions",
        *required(id=TEXT, hash=TEXT, kind=TEXT, token=TEXT, expires_at=TEXT),
        sa.PrimaryKeyConstraint("id", name="pk_sessions"),
        sa.ForeignKeyConstraint(["token"], ["tokens.id"], name="fk_sessions_token"),
    )
    op.create_table(
        "approvals",
        *required(number=sa.BigInteger, digest=TEXT, content=TEXT, status=TEXT),
        *required(sent_by=TEXT, sent_at=TEXT),
        *(sa.Column(name, TEXT) for name in ("decided_by", "decided_at", "reason", "receipt")),
        sa.PrimaryKeyConstraint("number", name="pk_approvals"),
    )
    op.create_index("ix_approvals_status", "approvals", ["status", "number"])
    op.create_table(
        "idempotency_keys",
        *required(person=TEXT, name=TEXT, digest=TEXT),
        sa.Column("receipt", TEXT),
        sa.Column("approval", sa.BigInteger),
        sa.PrimaryKeyConstraint("person", "name", name="pk_idempotency_keys"),
    )
