"""Add feeds."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "rankmend_feeds",
        sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        sa.Column("id", sa.String(32), nullable=False),
        sa.Column("owner", sa.String(64), nullable=False),
        sa.Column("name", sa.Text),
        sa.Column("job_id", sa.String(32), nullable=False),
        sa.Column("refit_id", sa.String(32)),
        sa.Column("refit_rows", sa.BigInteger),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.Column("summary", sa.JSON, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("updated_at", sa.Double, nullable=False),
    )
    op.create_index("rankmend_feeds_by_id", "rankmend_feeds", ["id"], unique=True)
    op.create_index("rankmend_feeds_by_owner", "rankmend_feeds", ["owner", "sequence"])
    op.create_index("rankmend_feeds_by_refit", "rankmend_feeds", ["refit_id"])
    op.create_table(
        "rankmend_feed_parts",
        sa.Column("feed_id", sa.String(32), primary_key=True),
        sa.Column("name", sa.String(16), primary_key=True),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "rankmend_feed_rows",
        sa.Column("feed_id", sa.String(32), primary_key=True),
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("idempotency_key", sa.String(255)),
        sa.Column("content", sa.LargeBinary, nullable=False),
    )
