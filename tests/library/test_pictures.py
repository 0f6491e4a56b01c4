"""Pictures: their fills, specks and intervals, and what is no picture."""

import io
from dataclasses import replace

import numpy as np
import pytest
import scipy.interpolate
import scipy.ndimage
from PIL import Image

import rankmend
from rankmend import recover
from rankmend.data.problems.completion import Traits
from rankmend.io.inputs.assembly import assemble
from rankmend.io.saving import load_result, save_result
from rankmend.modalities.images.layout import count_planes
from rankmend.spec import InputSpec
from tests.pictures import gaps, rmse, scene, side_by_side

GREY = scene()[0]


def damaged(kind, truth=GREY):
    return np.where(gaps(kind, len(truth)), np.nan, truth)


def planes_of(matrix, **changes):
    return count_planes(replace(assemble(matrix, None, None, None, InputSpec())[0], **changes), None)


@pytest.fixture(scope="module")
def blocks():
    return recover(damaged("blocks"))


@pytest.mark.parametrize("kind", ["scattered", "blocks", "lines"])
def test_fills_beat_cubic_interpolation_and_say_how_far_they_miss(kind):
    truth, hidden = scene(160)[0], gaps(kind, 160)
    result, cells = recover(damaged(kind, truth)), np.nonzero(hidden)
    answer = result.predict(*cells, coverage=0.9)
    cubic = scipy.interpolate.griddata(np.nonzero(~hidden), truth[~hidden], cells, "cubic", fill_value=0.5)
    inside = cubic != 0.5
    assert rmse(answer.values[inside], truth[cells][inside]) < 0.85 * rmse(cubic[inside], truth[cells][inside])
    assert 0.85 < np.mean((answer.lower <= truth[cells]) & (truth[cells] <= answer.upper)) < 0.95
    assert 0.7 < result.holdout.mae / np.abs(answer.values - truth[cells]).mean() < 1.4
    assert np.isfinite(result.matrix()).all() and not result.warnings and not len(result.outliers)


@pytest.mark.parametrize("shades", [(0, 1), (-3, -2, 2, 5, 1e12), (-999,)])
def test_specks_are_named_and_replaced(shades):
    generator, seen = np.random.default_rng(2), damaged("scattered")
    specks = (generator.random(seen.shape) < 0.1) & ~np.isnan(seen)
    seen[specks] = generator.choice(shades, specks.sum())
    result = recover(seen)
    named = result.outliers.holds(*np.indices(seen.shape).reshape(2, -1)).reshape(seen.shape)
    assert (named & specks).sum() > 0.97 * (named | specks).sum()
    assert np.array_equal(result.outliers.observed, seen[result.outliers.rows, result.outliers.cols])
    assert rmse(result.matrix(observed="cleaned"), GREY) < 0.01


def test_thin_strokes_on_an_uploaded_picture_are_no_specks(tmp_path):
    page = GREY.copy()
    page[4::19, 5:40], page[50:90, 4::23], page[np.arange(96), np.arange(96)] = 0, 0, 0
    Image.fromarray((255 * page).astype("u1")).save(tmp_path / "page.png")
    result = recover(tmp_path / "page.png")
    assert result.choices["local"]["used"] and not len(result.outliers)


def test_a_plane_borrows_from_the_others():
    truth = scene(planes=3)
    seen = np.where(np.random.default_rng(3).random(truth.shape) < 0.3, np.nan, truth)
    result = recover(side_by_side(seen))
    assert result.choices["local"]["planes"] == 3
    assert rmse(result.matrix()[:, :96], truth[0]) < 0.8 * rmse(recover(seen[0]).matrix(), truth[0])


def test_a_picture_of_low_rank_is_still_recovered_exactly():
    left, values, right = np.linalg.svd(GREY)
    truth = left[:, :12] * values[:12] @ right[:12]
    result = recover(damaged("scattered", truth))
    assert result.choices["local"]["kind"] == "picture" and rmse(result.matrix(), truth) < 1e-5


def test_only_order_on_both_axes_makes_a_picture():
    generator = np.random.default_rng(4)
    log = scipy.ndimage.gaussian_filter(generator.standard_normal((120, 60)), (12, 0.8))
    long = scipy.ndimage.gaussian_filter(generator.standard_normal((600, 30)), 2)
    assert planes_of(GREY) == 1 and planes_of(side_by_side(scene(planes=3))) == 3
    assert not any(
        planes_of(each) for each in (generator.permutation(GREY), generator.permutation(GREY.T).T, log, long)
    )
    assert not planes_of(GREY, traits=Traits(time_axis=0))


@pytest.mark.parametrize("spec", [{"options": {"local": False}}, {"rank": 5}, {"method": "pf", "rank": 3}])
def test_the_spec_can_ask_for_the_low_rank_part_alone(spec):
    assert recover(damaged("blocks"), **spec).part is None


def test_a_time_limit_leaves_the_low_rank_part():
    result = recover(damaged("blocks"), time_limit=1e-3)
    assert result.stop_reason == "time_limit" and not result.choices["local"]["used"]


@pytest.mark.parametrize(("scale", "shift"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_the_unit_and_the_origin_do_not_matter(blocks, scale, shift):
    moved = (recover(damaged("blocks") * scale + shift).matrix() - shift) / scale
    assert rmse(moved, blocks.matrix()) < 0.1 * rmse(blocks.matrix(), GREY)


@pytest.mark.parametrize("shape", [np.s_[:60], np.s_[:, :60]])
def test_the_factors_give_the_matrix_in_every_stored_format(shape):
    result = recover(damaged("lines")[shape])
    product = result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets
    assert np.allclose(product, result.matrix()) and result.left.shape[1] == result.rank + 60
    for version in (1, 3):
        save_result(result, file := io.BytesIO(), version)
        assert np.allclose(load_result(io.BytesIO(file.getvalue())).matrix(), result.matrix())


def test_draws_repeat_and_vary_as_the_errors_do(blocks):
    cells, fill = np.nonzero(gaps("blocks")), blocks.matrix()
    save_result(blocks, file := io.BytesIO())
    again = load_result(io.BytesIO(file.getvalue())).estimate.draw(3)(cells[0][::-7], cells[1][::-7])
    draws = np.array([blocks.estimate.draw(number)(*cells) for number in range(20)])
    assert np.array_equal(again, draws[3, ::-7])
    lower, upper = blocks.estimate.interval(*cells, 0.9)
    assert 0.87 < np.mean((lower <= draws) & (draws <= upper)) < 0.93
    errors, beside = (draws - fill[cells]) / (upper - lower), np.diff(cells[1]) == 1
    assert np.corrcoef(errors[:, :-1][:, beside].ravel(), errors[:, 1:][:, beside].ravel())[0, 1] > 0.4


def test_new_rows_continue_the_picture():
    seen = damaged("scattered")
    result, new = recover(seen[:80]), seen[80:].copy()
    new[5], new[9, 40] = np.nan, 7
    fitted = result.fold_in(new)
    assert rmse(fitted, GREY[80:]) < 0.3 * rmse(np.nan_to_num(result.low_rank.fold_in(new), nan=0.5), GREY[80:])
    assert np.isfinite(result.fold_in(seen[:1])).all() and np.isnan(result.fold_in(new[5:6])).all()


def test_a_plane_that_is_flat_along_its_rows_is_no_stuck_sensor(tmp_path):
    down, across = np.indices((60, 160))
    truth = np.dstack([across * 1.5, down * 4, 120 + 80 * np.sin(across / 9 + down / 7)]).round()
    opaque = np.random.default_rng(0).random(down.shape) > 0.1
    Image.fromarray(np.dstack([truth, 255 * opaque]).astype(np.uint8)).save(tmp_path / "picture.png")
    result = rankmend.recover(tmp_path / "picture.png")
    assert not result.warnings and np.abs(result.matrix() - truth.transpose(0, 2, 1).reshape(60, -1)).mean() < 1


def test_an_enlarged_picture_keeps_its_local_part_though_its_rank_is_half_its_side():
    """A low-rank fit alone has as small an error on most pixels there, but takes its bright spots for outliers."""
    generator = np.random.default_rng(0)
    spots = scipy.ndimage.gaussian_filter(generator.standard_t(1.5, size=(64, 64)), 1)
    truth = np.kron((128 + 12 * spots / spots.std() + generator.normal(0, 0.5, spots.shape)).round(), np.ones((2, 2)))
    gaps = generator.random(truth.shape) < 0.05
    result = recover(np.where(gaps, np.nan, truth))
    assert len(result.outliers) < 10 and np.sqrt(np.mean((result.matrix() - truth)[gaps] ** 2)) < 1.5
