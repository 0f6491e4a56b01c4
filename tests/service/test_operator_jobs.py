"""Operators through the API, the client and the command line."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from PIL import Image
from scipy.sparse.linalg import aslinearoperator

import rankmend
from rankmend.io.inputs.assembly import assemble
from rankmend.pipeline import fit
from rankmend.transforms import FitRequest
from rankmend_service import Client, errors
from tests import operators
from tests.planted import error
from tests.serving import RANKMEND, clean_environment, refusal

FOURIER = {"col_operator": {"fourier": [48, 48]}}


def test_a_film_in_every_format(plain_server):
    (truth, spectra), server = operators.scan(), plain_server
    job = server.solve(FOURIER, observations=spectra)
    film = server.matrix(job)
    assert job["input"]["complex"] and film.dtype == complex and error(film, truth) < 0.02
    assert np.array_equal(server.matrix(job, part="imag", rows="2:4"), film.imag[2:4])
    assert np.allclose(server.get(job, "/matrix").json()["values"], np.abs(film))
    table = server.get(job, "/matrix", format="csv", part="real")
    assert np.allclose(np.loadtxt(io.BytesIO(table.content), delimiter=","), film.real)
    assert "matrix-real.csv" in table.headers["content-disposition"]
    assert Image.open(io.BytesIO(server.get(job, "/matrix", format="png", rows="0:3").content)).size == (48, 3 * 48)
    factors = np.load(io.BytesIO(server.get(job, "/factors").content))
    assert np.allclose(factors["left"] @ factors["right"].T, film)
    assert server.act(job, "predict", rows=[1], cols=[9], part="imag").json()["values"] == [film[1, 9].imag]
    assert server.get(job, "/line", position=1).json()["fitted"][0] == pytest.approx(abs(film[1, 0]))
    for path in ("/overview", "/table", "/outliers", "/trace"):
        assert server.get(job, path).is_success
    assert "format 3" in refusal(server.get(job, "/result"), 422)
    assert "no order" in refusal(server.act(job, "rerun", spec={"bounds": [0, 1]}), 422)
    again = server.wait(server.act(job, "rerun", spec={"rank": 4}, warm_start=True).json())
    assert again["result"]["rank"] == 4 and error(server.matrix(again), truth) < 0.2


def test_json_bodies_and_refusals(plain_server):
    body = {"observations": [[3, -1], [6, -2], [9, None]], "col_operator": [[1, 1], [1, -1]]}
    job = plain_server.wait(plain_server.http.post("/v1/jobs", json=body).json())
    assert error(plain_server.matrix(job), np.outer([1, 2, 3], [1, 2])) < 1e-5
    assert "the matrix is real" in refusal(plain_server.get(job, "/matrix", part="imag"), 422)
    assert "list of rows" in refusal(plain_server.http.post("/v1/jobs", json=body | {"col_operator": "c.npy"}), 422)
    detail = refusal(plain_server.post(observations=np.ones((6, 5)), row_operator=np.ones((4, 9))), 422)
    assert "4 rows" in detail and "6 rows" in detail


def test_the_client_matches_the_library(plain_server):
    _, loads, routing = operators.network()
    _, observed, rows, cols = operators.two_sided()
    with Client(plain_server.url) as client:
        for data, fields in (
            (loads, {"col_operator": routing[::-1]}),
            (observed, {"row_operator": scipy.sparse.csr_array(rows), "col_operator": cols}),
            (operators.scan()[1], FOURIER),
        ):
            pd.testing.assert_frame_equal(
                client.recover(data, **fields).to_frame(), rankmend.recover(data, **fields).to_frame(), rtol=1e-3
            )
        with pytest.raises(errors.InvalidInput, match="only the library"):
            client.submit(np.ones(4), sensing=aslinearoperator(np.eye(4)), input={"shape": [2, 2]})


def test_the_command(plain_server, tmp_path):
    truth, spectra = operators.scan()
    np.save(tmp_path / "k.npy", spectra)
    command = [RANKMEND, "submit", "k.npy", "--fourier", "48x48", "--part", "real", "-o", "film.npy"]
    subprocess.run([*command, "--url", plain_server.url], cwd=tmp_path, env=clean_environment(), check=True)
    assert error(np.load(tmp_path / "film.npy"), truth.real) < 0.02


def test_every_checkpoint_holds_the_factors_of_the_matrix():
    truth, observed, rows, cols = operators.two_sided()
    problem, spec, seen = (
        assemble(observed, None, None, None, rankmend.Spec().input, rows, cols)[0],
        rankmend.Spec(),
        [],
    )
    fit(problem, FitRequest(spec, callback=lambda _, factors: seen.append(factors())))
    assert {each.shape for each in seen} == {truth.shape} and error(seen[-1].left @ seen[-1].right.T, truth) < 0.01
    resumed = fit(problem, FitRequest(spec, start=seen[len(seen) // 2]))
    assert error(rankmend.Result.of(resumed).matrix(), truth) < 0.01
