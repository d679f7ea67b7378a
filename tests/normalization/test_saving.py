"""Saved results load whole, and damaged files are refused."""

import contextlib
import errno
import io
import json
import os
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import cartesian, example_form

import lieseries as ls
from lieseries.export.data import dumps, normal_form_data

FORMS = {
    "dense": lambda: example_form("arnold_simple", steps="optimal", order=10),
    "dense balls": lambda: example_form("arnold_double", steps=4, order=7, coefficients="ball"),
    "near": lambda: example_form("earth_moon_l1", degree=4, order=3),
    "precise": lambda: example_form("earth_moon_l1", degree=4, order=3, coefficients="ball", precision=200),
    "roots": lambda: example_form("toda", degree=4, order=3),
    "symbols": lambda: example_form("mathieu", order=5),
    "averaged": lambda: example_form("rotor", order=3),
    "constants": lambda: ls.normalize(cartesian("p^2/2 + (a - pi)*q^2*exp(1 + q)", symbols="a"), degree=4, order=3),
    "interval": lambda: ls.normalize(
        cartesian("p^2/2 + k*q^2/2 + q^3", parameters={"k": (1, 1.01)}), degree=4, order=3
    ),
}


def content(nf):
    series = [nf.remainder[nf.steps + 1], nf.generators[nf.steps], nf.transform(nf.hamiltonian.variables[0])[:3]]
    return normal_form_data(nf), [repr(part.terms()) for part in series], nf.latex(document=True)


@pytest.mark.parametrize("name", FORMS)
def test_a_saved_normal_form_loads_whole(name, tmp_path):
    nf = FORMS[name]()
    nf.save(tmp_path / "result")
    loaded = ls.load(tmp_path / "result")
    assert content(loaded) == content(nf)
    point, values = (
        np.full(len(nf.variables), 0.004 if name != "averaged" else 30),
        {symbol: 3.3 if symbol == "a" else 0.1 for symbol in nf.hamiltonian.symbols},
    )
    assert (loaded.to_original(point, values) == nf.to_original(point, values)).all()
    assert os.listdir(tmp_path) == ["result"]


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "saved").glob("*.zip")), ids=lambda path: path.name
)
def test_files_of_every_released_format_still_open(path):
    """These files are never rewritten. Each has the JSON that its writer printed beside it."""
    loaded, printed = ls.load(path), json.loads(path.with_suffix(".json").read_text())
    if isinstance(loaded, ls.NormalForm):
        found = json.loads(dumps(normal_form_data(loaded)))
        assert (found["normal_form"], found["frequencies"]) == (printed["normal_form"], printed["frequencies"])
        assert loaded.remainder or loaded.order == loaded.steps
    elif isinstance(loaded, ls.Series | ls.LieTransformation):
        assert [str(f.sympy()) for f in getattr(loaded, "steps", [loaded])] == printed["series"]
    else:
        key = {ls.Sweep: "runs", ls.Portrait: "extent"}.get(type(loaded), "energy_error")
        assert getattr(loaded, key) == printed[key]


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in contents.items():
            archive.writestr(name, data)


def test_a_newer_format_and_a_pickle_are_refused(tmp_path):
    path = tmp_path / "result"
    FORMS["near"]().save(path)
    original = members(path)
    rewrite(path, original | {"header.json": original["header.json"].replace(b'"version": 2', b'"version": 99')})
    with pytest.raises(ls.InputError, match="version 99"):
        ls.load(path)
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], dtype=object), allow_pickle=True)
    rewrite(path, original | {"0.npy": pickled.getvalue()})
    with pytest.raises(ls.InputError, match="not a plain array"):
        ls.load(path)


def test_changed_bytes_are_refused_or_change_nothing(tmp_path):
    path, nf, draw = tmp_path / "result", FORMS["near"](), random.Random(0)
    nf.save(path)
    original, refused = path.read_bytes(), 0
    for _ in range(300):
        place = draw.randrange(len(original))
        path.write_bytes(
            original[:place]
            + draw.choice([b"", bytes([original[place] ^ 1 << draw.randrange(8)]) + original[place + 1 :]])
        )
        try:
            assert ls.load(path).remainder.terms() == nf.remainder.terms()
        except ls.InputError as error:
            refused += str(path) in str(error)
    assert refused > 250


def mutate(value, draw):
    if isinstance(value, dict | list) and value and draw.random() < 0.85:
        key = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = mutate(value[key], draw)
        return value
    return draw.choice(
        [
            None,
            -1,
            0,
            3,
            10**12,
            1e308,
            "",
            "9^9^9",
            "__import__('os').mkdir('executed')",
            [],
            [[]],
            {},
            {"$array": "0.npy"},
            True,
        ]
    )


@pytest.mark.parametrize("name", ["dense balls", "precise", "symbols", "constants"])
def test_a_fuzzed_header_loads_or_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FORMS[name]().save("result")
    original, draw, loaded = members("result"), random.Random(name), 0
    for _ in range(150):
        rewrite("result", original | {"header.json": json.dumps(mutate(json.loads(original["header.json"]), draw))})
        with contextlib.suppress(ls.InputError):
            ls.load("result").terms()
            loaded += 1
    assert 0 < loaded < 100
    assert os.listdir() == ["result"]


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    FORMS["roots"]().save(tmp_path / "result")

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ls.InputError, match="No space left"):
        FORMS["averaged"]().save(tmp_path / "result")
    assert os.listdir(tmp_path) == ["result"]
    assert ls.load(tmp_path / "result").terms() == FORMS["roots"]().terms()


def test_a_sweep_goes_on_from_a_checkpoint_of_the_first_format(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "saved" / "v1_sweep.state", tmp_path / "state")
    problem = ls.example("arnold_double", order=6)
    with zipfile.ZipFile(tmp_path / "state") as archive:
        finished = list(json.loads(archive.read("header.json"))["state"].values())
    result = ls.sweep(problem.hamiltonian, {"eps": [0.1, 0.08]}, **problem.options, checkpoint=tmp_path / "state")
    assert result.runs == finished
