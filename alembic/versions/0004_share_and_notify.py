"""Add what fair shares and webhooks need."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in ("turn", "input_bytes", "result_bytes"):
        op.add_column("jobs", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("not_before", sa.Double, nullable=False, server_default="0"))
    op.add_column("jobs", sa.Column("obstacle", sa.Text))
    op.execute(
        "UPDATE jobs SET result_bytes = "
        "(SELECT coalesce(sum(length(content)), 0) FROM result_chunks WHERE job_id = jobs.id)"
    )
    op.execute(
        "UPDATE jobs SET turn = waiting.turn FROM (SELECT id, 2 * row_number() OVER (PARTITION BY owner, quick "
        "ORDER BY sequence) - 1 AS turn FROM jobs WHERE status = 'queued') AS waiting WHERE waiting.id = jobs.id"
    )
    op.create_index("jobs_by_turn", "jobs", ["status", "quick", "turn", "sequence"])
    for table in ("jobs", "rankmend_feeds"):
        op.add_column(table, sa.Column("webhook_url", sa.Text))
        op.add_column(table, sa.Column("webhook_state", sa.JSON))
    op.add_column("rankmend_feeds", sa.Column("announced", sa.JSON))
    op.create_table(
        "rankmend_messages",
        sa.Column("id", sa.String(40), primary_key=True),
        sa.Column("job_id", sa.String(32)),
        sa.Column("feed_id", sa.String(32)),
        sa.Column("receiver", sa.Text, nullable=False),
        sa.Column("url", sa.Text, nullable=False),
        sa.Column("body", sa.LargeBinary, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False),
    )
    op.create_index("rankmend_messages_by_due", "rankmend_messages", ["due_at"])
