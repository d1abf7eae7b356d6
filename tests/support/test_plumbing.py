import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, dataclass
from pathlib import Path

import pytest

from ddms_bayes.support.plumbing import HidesOnClass, hides


@hides("from_saved", "state")
@dataclass(frozen=True)
class Result(metaclass=HidesOnClass):
    state: int

    @classmethod
    def from_saved(cls):
        return cls(1)

    def outlook(self):
        return self.state + 1


@hides("outlook")
class Child(Result):
    def summary(self):
        return "text"


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def test_hidden_members_work_but_are_not_listed():
    child = Child.from_saved()
    assert (child.state, child.outlook()) == (1, 2)
    assert public(child) == public(Child) == ["summary"]
    assert public(Result(1)) == public(Result) == ["outlook"]


def test_a_class_stays_frozen_and_can_be_pickled():
    assert pickle.loads(pickle.dumps(Child(3))) == Child(3)
    with pytest.raises(FrozenInstanceError):
        Result(1).other = 2


def test_the_reference_leaves_hidden_members_out(tmp_path):
    pytest.importorskip("sphinx")
    extensions = Path(__file__).parents[2] / "docs" / "_ext"
    (tmp_path / "conf.py").write_text(
        f"import sys\nsys.path[:0] = [{str(extensions)!r}, {str(tmp_path)!r}]\n"
        "extensions = ['sphinx.ext.autodoc', 'plumbing']\n"
    )
    (tmp_path / "example.py").write_text(
        "from ddms_bayes.support.plumbing import hides\n"
        "@hides('outlook')\n"
        "class Base:\n"
        "    def outlook(self): 'Plumbing.'\n"
        "class Fit(Base):\n"
        "    def summary(self): 'For users.'\n"
    )
    (tmp_path / "index.rst").write_text(".. autoclass:: example.Fit\n   :inherited-members:\n")
    command = [sys.executable, "-m", "sphinx", "-qW", "-b", "text", tmp_path, tmp_path / "site"]
    subprocess.run(command, check=True)

    page = (tmp_path / "site" / "index.txt").read_text()
    assert "summary" in page
    assert "outlook" not in page
