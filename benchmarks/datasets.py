"""Public data sets in a folder: NAME.csv.gz with the target in `label`, or NAME.svm.gz in libsvm format."""

from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import NDArray
from sklearn.datasets import load_svmlight_file


def load(folder: Path, name: str) -> tuple[Any, NDArray[Any]]:
    """The features (a DataFrame, or a sparse matrix for libsvm) and the targets, in the file's order."""
    table = folder / f"{name}.csv.gz"
    if not table.exists():
        features, targets = load_svmlight_file(str(folder / f"{name}.svm.gz"), zero_based=False)
        return features, targets
    frame = pd.read_csv(table, keep_default_na=False)
    return frame.drop(columns="label"), frame["label"].to_numpy()
