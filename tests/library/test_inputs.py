"""The data rules, and the refusals that name their cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from rankmend import InputError, recover
from rankmend.io.inputs.assembly import assemble
from rankmend.spec import InputSpec
from tests.planted import GAPPY, TABLE

TWICE = scipy.sparse.coo_array(([1.0, 5.0, 0.0, 2.0], ([0, 1, 1, 0], [1, 0, 1, 1])))
FRAME = pd.DataFrame(TABLE[:2, :3], index=["a", "b"], columns=["x", "y", "z"])


def cells(observations, mask=None, weights=None, **options):
    problem = assemble(observations, mask, weights, None, InputSpec(**options))[0]
    rows, cols = problem.cells(np.arange(problem.count))
    return list(zip(rows.tolist(), cols.tolist(), problem.values.tolist(), strict=True))


@pytest.mark.parametrize(("rule", "values"), [("mean", [1.5]), ("last", [2]), ("keep", [1, 2])])
def test_duplicates_are_never_summed_and_a_stored_zero_is_a_value(rule, values):
    assert cells(TWICE, duplicates=rule) == [*((0, 1, value) for value in values), (1, 0, 5), (1, 1, 0)]


def test_gap_markers_match_in_the_precision_of_the_file():
    assert cells(np.array([[1, -999.9]], np.float32), missing=[-999.9]) == [(0, 0, 1)]


def test_masks_and_weights_dense_or_sparse():
    marks = np.array([[0, 1, 0], [1, 0, 0]])
    for each in (marks, 255 * marks, scipy.sparse.csr_array(marks)):
        assert cells(FRAME, mask=each) == cells(FRAME, weights=each) == [(0, 1, 2), (1, 0, 2)]


def test_a_labelled_mask_is_matched_by_label():
    mask = pd.DataFrame([[1, 0, 0], [0, 0, 1]], index=["b", "a"], columns=["y", "z", "x"])
    assert cells(FRAME, mask=mask) == [(0, 0, 1), (1, 1, 4)]


def test_triplet_ids_are_labels_unless_there_is_a_shape():
    triplets = [[10, 3, 1.5, 99], [2, 3, 2.5, 99]]
    assert recover(triplets, input={"layout": "triplets"}).row_labels == ["2", "10"]
    assert cells(triplets, layout="triplets", shape=(11, 4)) == [(2, 3, 2.5), (10, 3, 1.5)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"observations": TWICE}, "row 0, column 1 has duplicate values, 1 and 2"),
        ({"observations": np.nan_to_num(GAPPY, nan=np.inf)}, "row 0, column 5 is infinite"),
        ({"observations": GAPPY, "mask": np.ones((8, 6))}, "mask: row 0, column 5 is marked as observed"),
        ({"observations": GAPPY, "mask": scipy.sparse.csr_array(np.ones((8, 6)))}, "row 0, column 5 is marked"),
        ({"observations": TABLE, "mask": TABLE}, "mask: row 0, column 1 holds 2"),
        ({"observations": TABLE, "weights": -TABLE}, "weights: row 0, column 0 holds -1"),
        ({"observations": FRAME, "mask": FRAME.rename(index={"a": "c"})}, "no row 'c'"),
        ({"observations": TABLE * np.nan}, "no observed values"),
        ({"observations": np.zeros((0, 3))}, "no observed values"),
        ({"observations": TABLE * 1j}, "complex"),
        ({"observations": [[1, 2], [3]]}, "row 1 does not have 2"),
        ({"observations": [[1, "two"]]}, "'two'"),
        ({"observations": np.ones(5)}, "need `sensing`"),
        ({"observations": np.ones(5), "sensing": np.ones((5, 6))}, "input.shape"),
        ({"observations": np.ones(5), "sensing": np.ones((4, 2, 3))}, "does not fit 5"),
        ({"observations": np.ones(2), "sensing": [[[1.0]], [[None]]]}, "matrix 1"),
        ({"observations": np.ones(2), "sensing": np.zeros((2, 2, 2))}, "is zero"),
        ({"observations": GAPPY, "rank": 7}, "at most 6"),
        ({"observations": GAPPY, "rank": True}, "spec.rank"),
        ({"observations": GAPPY, "rnak": 1}, "spec.rnak: unknown field"),
        ({"observations": GAPPY, "loss": {"name": "huber", "tau": 0.3}}, "huber takes no tau"),
        ({"observations": GAPPY, "bounds": (2, 1)}, "bounds"),
        ({"observations": GAPPY, "options": {"eta": 1}}, "options of auto are"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        recover(**arguments)
