"""A peer: FastAPI around MAPIE's split conformal, as one would write it by hand."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from fastapi import FastAPI
from fastapi.responses import JSONResponse
from mapie.regression import SplitConformalRegressor
from pydantic import BaseModel

from benchmarks.speed.peer_model import ridge_for


class Arrays(BaseModel):
    rows: list[list[float]]


class Records(BaseModel):
    rows: list[dict[str, float | str]]


def split_conformal(path):
    ridge, X, y = ridge_for(path)
    model = SplitConformalRegressor(ridge, confidence_level=0.9, prefit=False)
    return model.fit(X[::2], y[::2]).conformalize(X[1::2], y[1::2])


def create():
    """Serves the tables in the directory $TABLES."""
    app, directory = FastAPI(), Path(os.environ["TABLES"])
    diabetes, wages = (split_conformal(directory / f"{name}.csv") for name in ("diabetes", "wages"))

    @app.get("/ready")
    async def ready():
        return {}

    @app.post("/diabetes")
    async def predict_diabetes(body: Arrays):
        return _answer(*diabetes.predict_interval(np.array(body.rows)))

    @app.post("/wages")
    async def predict_wages(body: Records):
        return _answer(*wages.predict_interval(pd.DataFrame(body.rows)))

    return app


def _answer(prediction, ends):
    lower, upper = ends[:, :, 0].T.tolist()
    return JSONResponse({"prediction": prediction.tolist(), "lower": lower, "upper": upper})
