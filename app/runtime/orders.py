"""What an order in the log does to a model's state. One that is refused has changed nothing."""

from copy import copy

import msgspec

from app.runtime.entries import Order, Promote, Restore, Start, Stop
from app.runtime.errors import Conflict, Refusal, UnknownChallenger
from app.runtime.state import MOST_CHALLENGERS, Displaced, ModelState, Outcome, n_weights
from learners.engine import Engine
from learners.engine.challenger import Challenger, shared_differences
from learners.errors import LimitError
from learners.spec import Spec

PREVIOUS = "previous"


def obey(state: ModelState, order: Order, time: float, restored: ModelState | None) -> Outcome:
    """`restored` is the stored state that a `Restore` names. It becomes part of `state`."""
    if order.key and (earlier := state.earlier(order.key, order.digest)):
        return earlier
    displaced = None
    try:
        match order:
            case Start():
                if not _start(state, order.name, spec_of(order)):
                    return None
            case Stop():
                _take(state, order.name)
            case Promote():
                _promote(state, order.name, time)
            case Restore():
                assert restored is not None
                displaced = _restore(state, order, restored, time)
    except (Refusal, LimitError) as refusal:
        return refusal
    state.stop_outgrown(time)
    receipt = state.count_order(order)
    return Displaced(displaced) if displaced else receipt


def spec_of(order: Start) -> Spec:
    return Spec.stored(msgspec.json.decode(order.spec))


def reading_of(engine: Engine) -> dict[str, object]:
    """What decides how a request becomes rows, and where a prediction waits for its label."""
    return engine.spec.model_dump(include={"task", "text", "categorical", "ignore", "reading"}) | {
        "name_length": engine.limits.name_length,
        "queued": engine.spec.label_wait_seconds is not None,
    }


def _start(state: ModelState, name: str, spec: Spec) -> bool:
    champion = state.engine
    if existing := state.challengers.get(name):
        if differing := existing.engine.spec.differences(spec):
            raise Conflict(
                f"challenger {name} exists with another spec, which differs in {', '.join(differing)}; "
                "delete it first, or choose another name"
            )
        return False
    if shared_differences(champion.spec, spec):
        raise Conflict("the model was replaced while the challenger was being started; try again")
    if len(state.challengers) >= MOST_CHALLENGERS:
        raise LimitError(
            f"a model may have {MOST_CHALLENGERS} challengers; delete one of {', '.join(state.challengers)}"
        )
    # Each will come to know the features that the champion knows.
    needed = n_weights(champion) + sum(max(n_weights(each), n_weights(champion)) for each in state.engines)
    if needed > champion.limits.weights:
        raise LimitError(
            f"with another challenger the model would hold {needed} weights, past its weights limit of "
            f"{champion.limits.weights}"
        )
    state.challengers[name] = Challenger.start(spec, champion)
    return True


def _take(state: ModelState, name: str) -> Challenger:
    if name not in state.challengers:
        raise UnknownChallenger(name, list(state.challengers))
    return state.challengers.pop(name)


def _promote(state: ModelState, name: str, time: float) -> None:
    champion = _take(state, name).engine
    engines = {other: challenger.engine for other, challenger in state.challengers.items()}
    engines[PREVIOUS] = state.engine
    # Each comparison was with the old champion, so all start afresh.
    state.crown(champion, {other: Challenger(engine, champion) for other, engine in engines.items()})
    state.note_change("promotion", time, name)


def _restore(state: ModelState, order: Restore, restored: ModelState, time: float) -> ModelState:
    displaced = state.as_point()
    state.epoch += reading_of(restored.engine) != reading_of(state.engine)
    # The flow of labels belongs to the stream, which has not gone back.
    restored.engine.metrics.pace = copy(state.engine.metrics.pace)
    state.crown(restored.engine, restored.challengers)
    if order.point:
        state.note_change("rollback", time, order.point, to_version=restored.version)
    else:
        state.note_change("replacement", time, "snapshot")
    return displaced
