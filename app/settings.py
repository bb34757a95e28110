"""The server's settings. Each is also an environment variable: SPARSESTREAM_ and its name."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.logs import LogFormat
from learners.errors import SpecError
from learners.spec import LearnerName, Limits

_MIB = 2**20
_MODEL_LIMITS = Limits()


def _count(default: int | None, description: str, least: int = 1) -> Any:
    return Field(default=default, ge=least, description=description)


def _seconds(default: float, description: str) -> Any:
    return Field(default=default, gt=0, le=10**9, description=description)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SPARSESTREAM_", env_ignore_empty=True, frozen=True)

    host: str = Field(default="127.0.0.1", description="The address to listen on.")
    port: int = Field(default=8000, ge=0, le=65535, description="The port to listen on.")
    workers: int = _count(1, "Server processes.")
    predict_only: bool = Field(default=False, description="Serve published models, and apply no update.")
    log_format: LogFormat = Field(default="text", description="How log lines are written.")
    access_log: bool = Field(default=False, description="Log every request, at a cost in speed.")
    preload: Annotated[tuple[LearnerName, ...], NoDecode] = Field(
        default=("auto",), description="Learners whose kernels load before the service is ready, with commas."
    )
    compile_ahead: bool = Field(
        default=True, description="At a first start, compile every learner's kernels in a second process."
    )

    api_key: SecretStr | None = Field(default=None, description="The bearer token that may do everything.")
    read_key: SecretStr | None = Field(default=None, description="The bearer token to predict and look.")
    no_auth: bool = Field(default=False, description="Serve any address and host name without a key.")

    data_dir: Path = Field(default=Path("sparsestream-data"), description="The embedded Redis's folder.")
    redis_url: SecretStr | None = Field(
        default=None, description="A Redis to use instead of the embedded one."
    )
    key_prefix: str = Field(default="sparsestream", pattern="^[^{}]+$", description="Starts every Redis key.")
    redis_timeout_seconds: float = _seconds(4, "How long to wait for one answer from Redis.")
    wait_replicas: int = _count(0, "Redis replicas that must have a write before it is acknowledged.", 0)
    checkpoint_bytes: int = _count(4 * _MIB, "A log shorter than this needs no checkpoint for its size.")
    idle_seconds: float = _seconds(900, "A model unused for this long leaves memory.")
    label_wait_seconds: float = _seconds(7 * 86400, "How long a prediction with an id waits for its label.")
    idempotency_window: int = _count(100_000, "Idempotency keys that a model remembers.", 0)
    restore_point_seconds: float = Field(
        default=3600, ge=0, le=10**9, description="Between a model's automatic restore points; 0 makes none."
    )
    restore_point_bytes: int = _count(128 * _MIB, "All the restore points of one model.", 0)

    max_body_bytes: int = _count(64 * _MIB, "A request body, also once decompressed.")
    max_snapshot_bytes: int | None = _count(
        None, "An uploaded snapshot. By default any that the limits allow."
    )
    max_queued_bytes: int = _count(512 * _MIB, "Request bodies that one process holds at once.")
    max_rows: int = _count(1_000_000, "Rows in a request.")
    max_probabilities: int = _count(10_000_000, "Rows times classes in a request for predictions.")
    max_nesting: int = _count(32, "Depth of a JSON body.", 5)
    max_models: int = _count(10_000, "Models under one key prefix.")
    max_waiting_labels: int | None = _count(
        None, "Predictions that wait for a label, per model. By default a million, or ten in a label queue."
    )
    max_features: int = _count(_MODEL_LIMITS.features, "Features of a model; past it, unused ones make room.")
    max_classes: int = _count(_MODEL_LIMITS.classes, "Classes of a model.")
    max_weights: int = _count(_MODEL_LIMITS.weights, "Features times classes of a model.")
    max_name_length: int = _count(_MODEL_LIMITS.name_length, "Characters in a field, category or label.")
    max_buffer_bytes: int = _count(_MODEL_LIMITS.buffer_bytes, "A model's replay buffer.")

    @classmethod
    def read(cls, **flags: Any) -> Self:
        """The environment, overridden by the flags that are not None. Errors never repeat a value."""
        try:
            return cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            problems = (
                "".join(f"setting {name}: " for name in problem["loc"][:1])
                + problem["msg"].removeprefix("Value error, ")
                for problem in error.errors()
            )
            raise SpecError("; ".join(problems)) from None

    def model_limits(self) -> Limits:
        """What a new model is given. A model keeps the limits it was created with."""
        return Limits.parse({name: getattr(self, f"max_{name}") for name in Limits.model_fields})

    def waiting_limit(self, *, queued: bool) -> int:
        return self.max_waiting_labels or (10_000_000 if queued else 1_000_000)

    def snapshot_limit(self) -> int:
        """By default more than any model within the limits takes, even with names that are all escapes."""
        names = (self.max_features + self.max_classes) * (12 * self.max_name_length + 1024)
        # Four challengers share the model's weights, but each has names and a buffer of its own.
        each = names + 4 * self.max_buffer_bytes
        largest = 5 * each + 1024 * self.max_weights + 4096 * self.idempotency_window
        return self.max_snapshot_bytes or largest + 64 * _MIB

    @field_validator("preload", mode="before")
    @classmethod
    def _split_list(cls, value: object) -> object:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("api_key", "read_key")
    @classmethod
    def _trim_key(cls, key: SecretStr | None) -> SecretStr | None:
        # A key read from a file often ends with a line break, which no header could carry.
        if key is not None and not (key := SecretStr(key.get_secret_value().strip())):
            raise ValueError("a key cannot be blank")
        return key

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not (is_loopback(self.host) or self.api_key or self.read_key or self.no_auth):
            raise ValueError(
                f"other machines can reach {self.host}; set SPARSESTREAM_API_KEY, or pass --no-auth to let "
                "anyone in"
            )
        if self.read_key is not None and self.read_key == self.api_key:
            raise ValueError("read_key equals api_key, so it could do everything; choose another")
        if self.predict_only and self.redis_url is None:
            raise ValueError(
                "a predict-only replica reads the Redis of a service that learns; give both one --redis-url"
            )
        if self.wait_replicas and self.redis_url is None:
            raise ValueError("the embedded Redis has no replicas; wait_replicas needs --redis-url")
        try:
            self.model_limits()
        except SpecError as error:
            raise ValueError(f"a max_ setting is out of range: {error}") from None
        return self


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower().removesuffix(".").rpartition(".")[2] == "localhost"
