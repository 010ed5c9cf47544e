"""The ridge that the peers serve. MLServer's own Python runs this file to save it, so it stands alone."""

import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder


def ridge_for(path):
    """An unfitted model for a CSV file whose last column is the target, with its rows and targets."""
    table = pd.read_csv(path)
    X, y = table.iloc[:, :-1], table.iloc[:, -1].to_numpy()
    categories = list(X.select_dtypes(exclude="number"))
    if not categories:
        return Ridge(), X.to_numpy(), y
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), categories), remainder="passthrough"
    )
    return make_pipeline(encoder, TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp)), X, y


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        model, X, y = ridge_for(path)
        joblib.dump(model.fit(X, y), path.with_suffix(".joblib"))
