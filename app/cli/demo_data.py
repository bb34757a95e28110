"""The demo's streams: many sensors, of which a few decide whether a machine has a fault."""

import numpy as np
import pyarrow as pa

SAMPLES_BEFORE_SWAP = 8000
SAMPLES_AFTER_SWAP = 6000

# Each kind of sensor has its own usual reading and spread, so the features arrive unscaled.
_KINDS = {
    "temp": (70.0, 8.0),
    "pressure": (2400.0, 150.0),
    "vibration": (0.4, 0.05),
    "flow": (120.0, 20.0),
    "voltage": (230.0, 4.0),
}
_PER_KIND = 200
_N_TRUE = 10
_N_SWAPPED = 5

GROUPS = {kind: [f"{kind}_{number:03}" for number in range(_PER_KIND)] for kind in _KINDS}
SENSORS = [sensor for sensors in GROUPS.values() for sensor in sensors]

_STEPS = {
    "temp": range(50, 100, 5),
    "pressure": range(2000, 3000, 100),
    "flow": range(80, 180, 10),
    "voltage": range(226, 236),
}
_GAUGES = {gauge: steps for kind, steps in _STEPS.items() for gauge in GROUPS[kind][:10]}
_RULES = (
    (("pressure_002", ">", 2600), ("temp_004", ">", 75)),
    (("flow_001", "<=", 100), ("temp_007", ">", 80)),
    (("flow_005", ">", 140), ("voltage_003", "<=", 228)),
    (("pressure_008", "<=", 2200), ("voltage_006", ">", 231)),
)


class Plant:
    """Labels follow a logistic model of ten sensors. `swap` replaces five of them."""

    learner, truth, n_sensors = "auto", "features", len(SENSORS)

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        chosen = self._random.choice(len(SENSORS), _N_TRUE + _N_SWAPPED, replace=False)
        self._true = chosen[:_N_TRUE]
        self._spare = chosen[_N_TRUE:]
        self._weights = self._random.uniform(1.2, 3.0, _N_TRUE) * np.resize([1, -1], _N_TRUE)
        self._usual, self._spread = np.repeat(list(_KINDS.values()), _PER_KIND, axis=0).T

    @property
    def true_features(self) -> list[str]:
        return sorted(SENSORS[sensor] for sensor in self._true)

    def swap(self) -> None:
        self._true = np.concatenate([self._spare, self._true[_N_SWAPPED:]])

    def read(self, n_samples: int) -> pa.RecordBatch:
        """The next samples: a column for each sensor, then `label`."""
        deviations = self._random.standard_normal((len(SENSORS), n_samples))
        scores = self._weights @ deviations[self._true] + self._random.logistic(size=n_samples)
        labels = ["fault" if score > 0 else "healthy" for score in scores]
        readings = self._usual[:, None] + self._spread[:, None] * deviations
        return pa.record_batch([*readings, labels], names=[*SENSORS, "label"])


class RulePlant:
    """Labels follow three rules on gauges that read in steps. `swap` replaces one of the rules."""

    learner, truth, n_sensors = "rules", "rules", len(_GAUGES)

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._rules = list(_RULES[:-1])

    @property
    def true_features(self) -> list[str]:
        return sorted(
            " and ".join(f"{gauge} {op} {value}" for gauge, op, value in rule) for rule in self._rules
        )

    def swap(self) -> None:
        self._rules[0] = _RULES[-1]

    def read(self, n_samples: int) -> pa.RecordBatch:
        readings = {gauge: self._random.choice(steps, n_samples) for gauge, steps in _GAUGES.items()}
        scores = self._random.logistic(size=n_samples) - 4
        for rule in self._rules:
            scores += 6 * np.all(
                [(readings[gauge] > value) == (op == ">") for gauge, op, value in rule], axis=0
            )
        labels = ["fault" if score > 0 else "healthy" for score in scores]
        return pa.record_batch([*readings.values(), labels], names=[*readings, "label"])
