"""A member's slow work with Kafka, on threads of its own: restoring, saving and publishing."""

import logging
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import Any

from stream_retention.cluster.group import Group
from stream_retention.cluster.share import Share
from stream_retention.cluster.shelf import ShelfReader
from stream_retention.cluster.tail import Tail
from stream_retention.cluster.transactions import Transactions

log = logging.getLogger(__name__)


class Keeper:
    def __init__(self, group: Group) -> None:
        self._group, topics = group, group.topics
        self._restorer = ThreadPoolExecutor(2, "restore")
        self._writer = ThreadPoolExecutor(1, "write")
        self._transactions = Transactions(
            group.clients,
            f"{group.plan.name}-{secrets.token_hex(8)}",
            group.plan.member_timeout_ms,
            min(topics.state.value_bytes, topics.summaries.value_bytes),
        )
        self._writing: Future[Any] = self._writer.submit(
            group.clients.insist, self._transactions.start
        )

    def restore(self, numbers: Sequence[int]) -> Future[dict[int, Share | Exception]]:
        """A failure is that of its partition, which may have gone to another member meanwhile."""
        return self._restorer.submit(self._restore, numbers)

    def _restore(self, numbers: Sequence[int]) -> dict[int, Share | Exception]:
        names = self._group.topics.state.name, self._group.topics.summaries.name
        shelves = {(name, n): ShelfReader((name, n)) for name in names for n in numbers}
        tail = Tail(self._group.clients, shelves)
        try:
            for record in tail.backlog():
                shelves[record.place].take(record)
        finally:
            tail.close()
        shares: dict[int, Share | Exception] = {}
        for number in numbers:
            try:
                shares[number] = Share(
                    self._group, number, *(shelves.pop((n, number)) for n in names)
                )
            except Exception as error:
                shares[number] = error
        return shares

    @property
    def is_busy(self) -> bool:
        if self._writing.done():
            self._writing.result()
        return not self._writing.done()

    def wait(self) -> None:
        self._writing.result()

    def save(self, shares: Sequence[Share], proof: Any) -> None:
        """Each sketch goes with its position, both of this moment, in a transaction of its own."""
        jobs = []
        for share in shares:
            if share.positions == share.saved_positions:
                share.note_save(share.positions, True)
            else:
                jobs.append(self._saving(share, proof))
        self._writing = self._writer.submit(lambda: [job() for job in jobs])

    def _saving(self, share: Share, proof: Any) -> Callable[[], None]:
        frames, positions, offsets = share.state_frames(), share.positions, self._offsets([share])

        def save() -> None:
            has_landed = self._transactions.write(share.state_shelf.writes(frames), offsets, proof)
            if has_landed:
                share.state_shelf.landed()
            share.note_save(positions, has_landed)

        return save

    def publish(self, answers: Sequence[tuple[Share, int, list[Any]]], proof: Any) -> None:
        """Each answer has the number of its cut, and its frames."""
        offsets = self._offsets([share for share, _, _ in answers])

        def publish() -> None:
            writes = (share.summary_shelf.writes(frames) for share, _, frames in answers)
            if self._transactions.write(chain.from_iterable(writes), offsets, proof):
                for share, number, _ in answers:
                    share.summary_shelf.landed()
                    share.answered = number
            else:
                self._group.clients.stop.wait(0.2)

        self._writing = self._writer.submit(publish)

    def _offsets(self, shares: Sequence[Share]) -> dict[tuple[str, int], int]:
        """They carry the proof and serve lag tools. Nothing resumes from them."""
        return {(self._group.topics.clicks.name, share.number): share.offset for share in shares}
