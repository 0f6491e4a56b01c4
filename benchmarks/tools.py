"""The tools that a user might pick instead. Each fills `cells` of `seen`, a matrix of unit spread with NaN for gaps."""

import functools
import itertools
import time
import warnings

import cmfrec
import numpy as np
import pandas as pd
import scipy.sparse
import surprise
import threadpoolctl
from skimage.restoration import inpaint_biharmonic
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from tensorly.decomposition import robust_pca


def with_interpolation(seen, cells, transposed, how, window):
    """Along the columns, after a running median of `window` of each one's values."""
    frame = pd.DataFrame(seen.T if transposed else seen)
    if window > 1:
        frame = frame.apply(lambda each: each.dropna().rolling(window, 1, center=True).median()).reindex(frame.index)
    # A cubic needs four values.
    inside = frame.apply(lambda each: each.interpolate(how if each.count() > 3 else "linear", limit_area="inside"))
    filled = inside.ffill().bfill().fillna(0).to_numpy()
    return (filled.T if transposed else filled)[cells]


def median_filtered(planes, side=3):
    """Each value of `planes`, shape (planes, height, width), as the median of the values in its square."""
    padded = np.pad(planes, ((0, 0), *[(side // 2, side // 2)] * 2), constant_values=np.nan)
    with warnings.catch_warnings(action="ignore"):
        return np.nanmedian(np.lib.stride_tricks.sliding_window_view(padded, (side, side), (1, 2)), axis=(3, 4))


def with_biharmonic(seen, cells, how):
    """`how` is the side of a median filter; or "ends", to mask the two commonest values, black and white."""
    if how == "ends":
        values, counts = np.unique(seen[~np.isnan(seen)], return_counts=True)
        seen = cleaned = np.where(np.isin(seen, values[np.argsort(counts)[-2:]]), np.nan, seen)
    else:
        cleaned = median_filtered(seen[None], how)[0]
    return inpaint_biharmonic(np.nan_to_num(cleaned), np.isnan(seen))[cells]


def with_cmfrec(seen, cells, rank, ridge):
    known = np.nonzero(~np.isnan(seen))
    model = cmfrec.CMF(k=rank, lambda_=ridge, niter=15, use_float=True, precompute_for_predictions=False, verbose=False)
    # It brings its own threads, and is fastest when BLAS has none.
    with threadpoolctl.threadpool_limits(1, "blas"):
        return model.fit(scipy.sparse.coo_matrix((seen[known], known), shape=seen.shape)).predict(*cells)


def with_surprise(seen, cells, factors, ridge):
    rows, cols = np.nonzero(~np.isnan(seen))
    frame = pd.DataFrame({"row": rows, "col": cols, "value": seen[rows, cols]})
    training = surprise.Dataset.load_from_df(frame, surprise.Reader(rating_scale=(-1e9, 1e9))).build_full_trainset()
    model = surprise.SVD(n_factors=factors, reg_all=ridge, n_epochs=40, lr_all=0.007, random_state=0).fit(training)
    user, item = ({raw: inner for inner, raw in enumerate(pd.unique(each))} for each in (rows, cols))
    (u, known_u), (i, known_i) = (
        (np.array([ids.get(raw, 0) for raw in each.tolist()]), np.isin(each, list(ids)))
        for ids, each in zip((user, item), cells, strict=True)
    )
    products = np.einsum("ij,ij->i", model.pu[u], model.qi[i]) * (known_u & known_i)
    return training.global_mean + model.bu[u] * known_u + model.bi[i] * known_i + products


def with_robust_pca(seen, cells, penalty):
    """`penalty` is in multiples of the usual one. TensorLy counts a matrix's nuclear norm twice."""
    known, values = ~np.isnan(seen), np.nan_to_num(seen).astype(np.float32)
    sparse = 2 * penalty / float(np.sqrt(max(seen.shape) * known.mean()))
    steps = {"mu_init": 1 / float(np.linalg.norm(values, 2)), "learning_rate": 1.1, "n_iter_max": 80}
    return robust_pca(values, known, reg_E=sparse, verbose=0, **steps)[0][cells]


def with_neighbours(seen, cells, count, transposed):
    imputer = KNNImputer(n_neighbors=count, weights="distance", keep_empty_features=True)
    return (imputer.fit_transform(seen.T).T if transposed else imputer.fit_transform(seen))[cells]


def with_iterative(seen, cells, estimator=None):
    imputer = IterativeImputer(estimator, max_iter=3, n_nearest_features=40, keep_empty_features=True, random_state=0)
    return (imputer.fit_transform(seen.T).T if seen.shape[0] < seen.shape[1] else imputer.fit_transform(seen))[cells]


FOREST = ExtraTreesRegressor(30, max_features=0.33, min_samples_leaf=2, n_jobs=-1, random_state=0)


def with_forest_in_time(seen, cells):
    """Each column from its own last and next value, and the others interpolated. Time runs along the longer side."""
    if seen.shape[0] < seen.shape[1]:
        return with_forest_in_time(seen.T, cells[::-1])
    frame = pd.DataFrame(seen)
    lines, last, following = (
        each.ffill().bfill().fillna(0).to_numpy()
        for each in (frame.interpolate(), frame.ffill().shift(1), frame.bfill().shift(-1))
    )
    filled, nearest = lines.copy(), np.argsort(-np.abs(np.corrcoef(lines.T)), axis=1)[:, 1:41]
    for column, known in enumerate(~np.isnan(seen.T)):
        if known.any() and not known.all():
            own = last[:, column], following[:, column]
            features = np.column_stack([lines[:, nearest[column]], *own, np.mean(own, axis=0)])
            filled[~known, column] = FOREST.fit(features[known], seen[known, column]).predict(features[~known])
    return filled[cells]


# Each tool, and its grid of settings.
TOOLS = {
    "Interpolation": (with_interpolation, list(itertools.product((False, True), ("linear", "cubic"), (1, 3, 5)))),
    "Biharmonic": (with_biharmonic, [(1,), (3,), (5,), ("ends",)]),
    "cmfrec": (with_cmfrec, list(itertools.product((5, 15, 40), (0.1, 0.3, 1.0, 3.0, 12.0, 40.0)))),
    "Surprise": (with_surprise, list(itertools.product((20, 80), (0.01, 0.1)))),
    "Robust PCA": (with_robust_pca, [(1,), (2,), (8,)]),
    "KNNImputer": (with_neighbours, list(itertools.product((3, 15), (False, True)))),
    "IterativeImputer": (with_iterative, [()]),
    "Forest": (functools.partial(with_iterative, estimator=FOREST), [()]),
    "Forest in time": (with_forest_in_time, [()]),
}


def run_grid(tool, seen, hidden, score):
    """The score and the seconds of each of a tool's settings, on the cells that `hidden` has."""
    (fit, grid), cells, runs = TOOLS[tool], np.nonzero(~np.isnan(hidden)), []
    centre, unit = np.nanmean(seen), np.nanstd(seen)
    for setting in grid:
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            errors = fit((seen - centre) / unit, cells, *setting) * unit + centre - hidden[cells]
        runs.append((float(np.nan_to_num(score(errors), nan=np.inf)), time.perf_counter() - started))
    return runs
