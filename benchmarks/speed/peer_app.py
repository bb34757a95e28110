"""What people run today: a River model behind FastAPI. With PEER_REDIS_URL, it is saved after each update.

That is kinder than the real thing, which must also load the model again for each request.
"""

import os
import pickle

import redis.asyncio
from fastapi import FastAPI
from pydantic import BaseModel

from benchmarks.speed.common import river_model

app = FastAPI()
_model = river_model()
_store = redis.asyncio.from_url(os.environ["PEER_REDIS_URL"]) if "PEER_REDIS_URL" in os.environ else None


class Sample(BaseModel):
    x: dict[str, float]
    y: bool = False


@app.post("/update")
async def update(sample: Sample) -> dict[str, int]:
    _model.learn_one(sample.x, sample.y)
    if _store is not None:
        await _store.set("model", pickle.dumps(_model))
    return {"accepted": 1}


@app.post("/predict")
async def predict(sample: Sample) -> dict[str, float]:
    return {"probability": _model.predict_proba_one(sample.x)[True]}
