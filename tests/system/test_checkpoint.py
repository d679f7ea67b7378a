"""Work that is interrupted, and goes on."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from long_work import WORK

import lieseries as ls
from lieseries.system.checkpoint import Checkpoint


@pytest.mark.parametrize("name", WORK)
def test_interrupted_work_goes_on_to_the_same_result(name, tmp_path, monkeypatch):
    path, save, calls = tmp_path / "state", Checkpoint.save, []

    def counted(self, encode, force=False):
        save(self, encode, force=True)
        calls.append(self.path)
        if len(calls) == stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", counted)
    stop = None
    expected, whole = WORK[name](checkpoint=tmp_path / "other"), sum(entry is not None for entry in calls)
    calls.clear()
    stop = whole // 2 + 1
    with pytest.raises(KeyboardInterrupt):
        WORK[name](checkpoint=path)
    assert WORK[name](checkpoint=path) == expected
    assert len(calls) <= whole + 2
    assert sorted(os.listdir(tmp_path)) == ["other", "state"]


def test_a_foreign_or_damaged_checkpoint_is_refused_by_name(tmp_path):
    path, hamiltonian = tmp_path / "state", ls.example("mathieu").hamiltonian
    ls.normalize(hamiltonian, steps=2, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ls.InputError, match=f"{path} belongs to another problem: its `steps` is 2, not 3"):
        ls.normalize(hamiltonian, steps=3, checkpoint=path)
    with pytest.raises(ls.InputError, match="another problem"):
        WORK["fli"](checkpoint=path)
    assert path.read_bytes() == before
    path.write_bytes(before[:-30])
    with pytest.raises(ls.InputError, match=f"{path} is damaged"):
        ls.normalize(hamiltonian, steps=2, checkpoint=path)


@pytest.mark.parametrize("death", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_goes_on_after_a_signal(death, tmp_path, problem_file, run):
    words = [
        "normalize",
        str(problem_file("arnold_double")),
        "--set",
        "order=15",
        "--json",
        "--checkpoint",
        str(tmp_path / "state"),
    ]
    handler = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    handler += "from lieseries.cli.main import main; exit(main())"
    process = subprocess.Popen(
        [sys.executable, "-c", handler, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    while process.poll() is None and not (tmp_path / "state").exists():
        time.sleep(0.01)
    process.send_signal(death)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode in (130, -signal.SIGKILL)
    resumed, fresh = run(*words)[1], run(*words[:-2])[1]
    assert json.dumps(resumed | {"seconds": 0}) == json.dumps(fresh | {"seconds": 0})
