"""The `sparsestream` package: the library's names, and the command's entry point."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import learners
import sparsestream


def loaded_by(code, folder):
    script = f"import sys; {code}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_its_names_are_those_of_the_library():
    assert sorted(sparsestream.__all__) == sorted(learners.__all__)
    for name in learners.__all__:
        assert getattr(sparsestream, name) is getattr(learners, name)
        assert name in dir(sparsestream)


@pytest.mark.parametrize("name", ["Modle", "engine"])
def test_it_has_no_other_names(name):
    with pytest.raises(AttributeError, match=f"'sparsestream' has no attribute '{name}'"):
        getattr(sparsestream, name)


def test_only_a_model_loads_numba(tmp_path):
    assert not {"numba", "learners", "app"} & loaded_by("import sparsestream", tmp_path)
    assert "numba" not in loaded_by("from sparsestream import Spec; Spec.parse({})", tmp_path)
    assert "numba" in loaded_by("from sparsestream import Model", tmp_path)


def test_the_command_passes_over_a_users_packages_of_the_same_names(tmp_path):
    for name in ("app", "learners"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('the package of a user')")
    done = subprocess.run(
        [Path(sys.executable).with_name("sparsestream"), "tune", "-", "--learner", "auto"],
        input="a,label\n" + "1,yes\n2,no\n" * 10,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert "auto cannot be tuned" in done.stderr
