"""The demo's stream: many sensors, of which a few decide whether a machine has a fault."""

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


class Plant:
    """Labels follow a logistic model of ten sensors. `swap` replaces five of them."""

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
