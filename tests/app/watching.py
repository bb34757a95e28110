"""Streams for the tests that watch a model: the label follows one field."""

import numpy as np


def teach(client, name, field, n_samples=300, seed=0):
    values = np.random.default_rng(seed).normal(size=n_samples).tolist()
    samples = [{"x": {field: value}, "y": "up" if value > 0 else "down"} for value in values]
    return client.post(f"/v1/models/{name}/update", json={"samples": samples}).raise_for_status().json()


def make(client, name, **spec):
    client.put(f"/v1/models/{name}", json=spec).raise_for_status()
