"""Requests that the runtime refuses. Each has changed nothing."""

from learners.errors import InputError, quoted


class Refusal(Exception):
    """Base of the runtime's refusals."""


class Unknown(Refusal):
    """What the request names does not exist."""


class UnknownModel(Unknown):
    def __init__(self, name: str) -> None:
        super().__init__(f"there is no model named {quoted(name, 70)}; create it with PUT /v1/models/{name}")


class UnknownChallenger(Unknown):
    def __init__(self, name: str, known: list[str]) -> None:
        super().__init__(
            f"there is no challenger named {quoted(name, 70)}; the model has {', '.join(known) or 'none'}"
        )


class UnknownPoint(Unknown):
    def __init__(self, point_id: str) -> None:
        super().__init__(f"there is no restore point {quoted(point_id)}; GET /restore-points lists their ids")


class Conflict(Refusal):
    """The model is not as the request assumes."""


class Overloaded(Refusal):
    """A limit that frees itself with time."""


class PredictOnly(Refusal):
    """`allowed` has the methods that the replica does take at the same path."""

    def __init__(self, what_it_does_not: str, allowed: str = "") -> None:
        super().__init__(
            f"this is a predict-only replica, which {what_it_does_not}; send the request to a service "
            "that was started without --predict-only"
        )
        self.allowed = allowed


class KeyReused(InputError):
    def __init__(self) -> None:
        super().__init__("this Idempotency-Key was used with other samples; send a new key with each request")
