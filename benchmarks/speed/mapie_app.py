"""A peer: FastAPI around MAPIE's split conformal, as one would write it by hand."""

import numpy as np
from fastapi import FastAPI
from fastapi.responses import JSONResponse
from mapie.regression import SplitConformalRegressor
from pydantic import BaseModel
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Ridge


class Rows(BaseModel):
    rows: list[list[float]]


def split_conformal(X, y):
    half = len(y) // 2
    model = SplitConformalRegressor(Ridge(), confidence_level=0.9, prefit=False)
    return model.fit(X[:half], y[:half]).conformalize(X[half:], y[half:])


def create():
    app, model = FastAPI(), split_conformal(*load_diabetes(return_X_y=True, scaled=False))

    @app.get("/ready")
    async def ready():
        return {}

    @app.post("/predict")
    async def predict(body: Rows):
        prediction, ends = model.predict_interval(np.array(body.rows))
        lower, upper = ends[:, :, 0].T.tolist()
        return JSONResponse({"prediction": prediction.tolist(), "lower": lower, "upper": upper})

    return app
