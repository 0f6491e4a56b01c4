"""Runs migrations on the connection that the service passes in, inside that connection's transaction."""

from alembic import context

from rankmend_service.jobs.migrations import VERSION_TABLE
from rankmend_service.jobs.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    render_as_batch=True,
    version_table=VERSION_TABLE,
)
with context.begin_transaction():
    context.run_migrations()
