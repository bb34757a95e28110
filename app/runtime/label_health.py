"""What only the store and a clock can show of a model's labels."""

import time

from app.runtime.state import Summary
from app.settings import Settings
from app.store.notices import LabelFlow, Notice
from learners.assessment import Concern
from learners.observe.health import service_concerns

_HOUR_MS = 3_600_000
_MISSED_LABELS = 20


def label_concerns(summary: Summary, notice: Notice, settings: Settings) -> list[Concern]:
    wait = summary.info.spec.get("label_wait_seconds")
    limit = settings.waiting_limit(queued=wait is not None)
    found = service_concerns(
        summary.pace, time.time(), notice.waiting, limit, wait, settings.label_wait_seconds
    )
    is_known = any(concern.code == "labels_stopped" for concern in (*summary.info.health, *found))
    if wait and not is_known and _has_stopped(notice.flow, wait):
        detail = (
            f"no label has come for the last {notice.flow.held - notice.flow.held_then:,} predictions, "
            f"where one used to come for every {notice.flow.held_then / notice.flow.labelled:,.0f}; labels "
            "can be sent until `label_wait_seconds` after each prediction"
        )
        found.append(Concern("labels_stopped", detail))
    return found


def _has_stopped(flow: LabelFlow, wait_seconds: float) -> bool:
    """A queue goes on learning its default label, so this must show while the labels can still be sent."""
    expected = (flow.held - flow.held_then) * flow.labelled / max(flow.held_then, 1)
    patience = min(wait_seconds * 1000, max(3 * flow.longest_gap_ms, _HOUR_MS))
    return expected >= _MISSED_LABELS and flow.silent_ms > patience
