"""The `sparsestream` package: the library's names, and the command's entry point."""

import inspect
import os
import subprocess
import sys
import typing
from pathlib import Path

import msgspec
import pytest

import learners
import sparsestream


def loaded_by(code, folder):
    script = f"import sys; {code}; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_its_names_are_those_of_the_library_and_of_the_clients():
    for name in learners.__all__:
        assert getattr(sparsestream, name) is getattr(learners, name)
    assert set(learners.__all__) < set(sparsestream.__all__) <= set(dir(sparsestream))
    for name in sparsestream.__all__:
        assert getattr(sparsestream, name).__name__ == name


def structs_in(kind):
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        yield kind
        yield from (inner for field in msgspec.structs.fields(kind) for inner in structs_in(field.type))
    for argument in typing.get_args(kind):
        yield from structs_in(argument)


@pytest.mark.parametrize("owner", ["Model", "RemoteModel", "Client"])
def test_every_type_of_result_can_be_imported(owner):
    methods = inspect.getmembers(getattr(sparsestream, owner), inspect.isfunction)
    results = [method.__annotations__.get("return") for name, method in methods if not name.startswith("_")]
    found = {struct for result in results for struct in structs_in(result)}
    assert found
    assert {struct.__name__ for struct in found} <= set(sparsestream.__all__)
    assert all(getattr(sparsestream, struct.__name__) is struct for struct in found)


def test_the_librarys_modules_are_its_attributes(tmp_path):
    assert "learners.spec" in loaded_by(
        "import learners; learners.spec.Spec, learners.errors.quoted", tmp_path
    )


def test_a_client_loads_nothing_heavy(service, name, tmp_path):
    code = (
        f"from sparsestream import AsyncClient, Client; model = Client({service.url!r}).create({name!r}); "
        "model.learn_one({'a': 1}, 'y'); model.predict_one({'a': 1}); model.health(); model.thresholds()"
    )
    assert not {"app", "numba", "numpy", "pyarrow", "pydantic"} & loaded_by(code, tmp_path)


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
