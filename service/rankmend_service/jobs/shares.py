"""Each key's share of the service: its room in the queue and in storage, and its turns.

Turns follow start-time fair queueing (Goyal, Vin and Cheng, 1996), with every job counted as one. A key's jobs are a
round apart, and a key with none waiting joins half a round after the head of the queue. So it waits behind at most one
job of each other key, and keys that come and go cannot hold the head back. Small jobs count their turns apart.
"""

from dataclasses import dataclass

import sqlalchemy as sa

from rankmend_service.errors import QueueFull, TooLarge
from rankmend_service.jobs.tables import jobs

_QUEUED, _ROUND = jobs.c.status == "queued", 2


@dataclass(frozen=True)
class Shares:
    """The limits for each key. `stored_bytes` may be 0, for none."""

    queue: int
    stored_bytes: int = 0

    def check(self, connection: sa.Connection, owner: str, more_bytes: int = 0) -> None:
        own = jobs.c.owner == owner
        if connection.execute(sa.select(sa.func.count()).where(own, _QUEUED)).scalar_one() >= self.queue:
            raise QueueFull(f"The queue holds this key's limit of {self.queue} jobs. Try again when some have run.")
        if not self.stored_bytes:
            return
        # A job and its reruns share one input.
        sizes = (sa.func.max(jobs.c.input_bytes) + sa.func.sum(jobs.c.result_bytes)).label("size")
        inputs = sa.select(sizes).where(own).group_by(jobs.c.input_key).subquery()
        stored = int(connection.execute(sa.select(sa.func.sum(inputs.c.size))).scalar() or 0)
        if stored + more_bytes > self.stored_bytes:
            upload = f", and this upload takes {more_bytes:,} with its parsed values" * bool(more_bytes)
            remedy = "Delete some jobs, or raise" if more_bytes <= self.stored_bytes else "Raise"
            raise TooLarge(
                f"This key may store {self.stored_bytes:,} bytes. Its jobs hold {stored:,}{upload}. {remedy} "
                "RANKMEND_MAX_STORED_BYTES."
            )


def next_turn(connection: sa.Connection, owner: str, quick: bool) -> int:
    alike = sa.select(jobs.c.turn).where(jobs.c.quick == quick).order_by(jobs.c.turn).limit(1)
    # A job that is held back keeps its early turn, and says nothing of the one being served.
    heads = (alike.where(each) for each in (_QUEUED & jobs.c.obstacle.is_(None), jobs.c.status == "running"))
    served = next((turn for query in heads if (turn := connection.execute(query).scalar()) is not None), 0)
    own = alike.where(_QUEUED, jobs.c.owner == owner).order_by(None).order_by(jobs.c.turn.desc())
    last = connection.execute(own).scalar()
    return int(max(served + _ROUND // 2, 0 if last is None else last + _ROUND))
