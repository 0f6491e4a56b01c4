"""The tables. Times are seconds since 1970 on the database's clock."""

from typing import Any

import sqlalchemy as sa

Row = sa.Row[*tuple[Any, ...]]

metadata = sa.MetaData()
_JSON = sa.JSON(none_as_null=True)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("id", sa.String(32), nullable=False),
    # The API key's name, or empty when the service has no keys.
    sa.Column("owner", sa.String(64), nullable=False),
    sa.Column("status", sa.String(16), nullable=False),
    sa.Column("spec", _JSON, nullable=False),
    sa.Column("input", _JSON, nullable=False),
    sa.Column("input_key", sa.String(32), nullable=False),
    # Small enough for the lane that long jobs cannot block.
    sa.Column("quick", sa.Boolean, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    # Rises with every claim and, unlike `attempts`, is never handed back. Each later write must match it.
    sa.Column("claim", sa.Integer, nullable=False),
    sa.Column("lease_expires_at", sa.Double),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Column("progress", _JSON),
    sa.Column("result", _JSON),
    sa.Column("error", _JSON),
    sa.Column("idempotency_key", sa.String(255)),
    sa.Column("request_digest", sa.String(64)),
    sa.Column("name", sa.Text),
    sa.Column("folded_name", sa.Text),
    # Its place in the queue, which keys take in turns.
    sa.Column("turn", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("input_bytes", sa.BigInteger, nullable=False, server_default="0"),
    sa.Column("result_bytes", sa.BigInteger, nullable=False, server_default="0"),
    # A queued job whose own files cannot be had is held back until this time, for this reason.
    sa.Column("not_before", sa.Double, nullable=False, server_default="0"),
    sa.Column("obstacle", sa.Text),
    sa.Column("webhook_url", sa.Text),
    sa.Column("webhook_state", _JSON),
    sa.Index("jobs_by_turn", "status", "quick", "turn", "sequence"),
    sa.Index("jobs_by_id", "id", unique=True),
    sa.Index("jobs_by_idempotency_key", "owner", "idempotency_key", unique=True),
    sa.Index("jobs_by_status", "status", "sequence"),
    sa.Index("jobs_by_owner", "owner", "sequence"),
    sa.Index("jobs_by_owner_and_status", "owner", "status", "sequence"),
    sa.Index("jobs_by_input", "input_key"),
    sa.Index("jobs_by_end", "finished_at"),
)

# A saved result, in pieces.
result_chunks = sa.Table(
    "result_chunks",
    metadata,
    sa.Column("job_id", sa.String(32), primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

# The trace of a job that has no result, in pieces.
trace_chunks = sa.Table(
    "trace_chunks",
    metadata,
    sa.Column("job_id", sa.String(32), primary_key=True),
    sa.Column("first_iteration", sa.Integer, primary_key=True),
    sa.Column("content", _JSON, nullable=False),
)

# Deleted jobs whose files may still be in storage.
discards = sa.Table(
    "discards",
    metadata,
    sa.Column("job_id", sa.String(32), primary_key=True),
    sa.Column("input_key", sa.String(32), nullable=False),
)

feeds = sa.Table(
    "rankmend_feeds",
    metadata,
    sa.Column("sequence", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
    sa.Column("id", sa.String(32), nullable=False),
    sa.Column("owner", sa.String(64), nullable=False),
    sa.Column("name", sa.Text),
    sa.Column("job_id", sa.String(32), nullable=False),
    # A refit that is yet to be adopted, and the number of the last row in it.
    sa.Column("refit_id", sa.String(32)),
    sa.Column("refit_rows", sa.BigInteger),
    # Rises with every commit, and each commit must match it.
    sa.Column("revision", sa.BigInteger, nullable=False),
    sa.Column("summary", sa.JSON, nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("updated_at", sa.Double, nullable=False),
    sa.Column("webhook_url", sa.Text),
    sa.Column("webhook_state", _JSON),
    # The id, kind and verdict of the latest faults that a message has told of.
    sa.Column("announced", _JSON),
    sa.Index("rankmend_feeds_by_id", "id", unique=True),
    sa.Index("rankmend_feeds_by_owner", "owner", "sequence"),
    sa.Index("rankmend_feeds_by_refit", "refit_id"),
)

# A feed's `snapshot`, its `patch` and its `history`. They are rows of their own, since only the patch is written often.
feed_parts = sa.Table(
    "rankmend_feed_parts",
    metadata,
    sa.Column("feed_id", sa.String(32), primary_key=True),
    sa.Column("name", sa.String(16), primary_key=True),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

# Each row that was appended, with all that its answer rests on.
feed_rows = sa.Table(
    "rankmend_feed_rows",
    metadata,
    sa.Column("feed_id", sa.String(32), primary_key=True),
    sa.Column("number", sa.BigInteger, primary_key=True),
    sa.Column("idempotency_key", sa.String(255)),
    sa.Column("content", sa.LargeBinary, nullable=False),
)

# Webhooks' messages that are neither delivered nor given up. Each outlives its job or its feed.
messages = sa.Table(
    "rankmend_messages",
    metadata,
    sa.Column("id", sa.String(40), primary_key=True),
    sa.Column("job_id", sa.String(32)),
    sa.Column("feed_id", sa.String(32)),
    # The key's name and the host.
    sa.Column("receiver", sa.Text, nullable=False),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("body", sa.LargeBinary, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("due_at", sa.Double, nullable=False),
    sa.Index("rankmend_messages_by_due", "due_at"),
)
