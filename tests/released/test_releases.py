"""Programs written for a release keep working, and its saved files give what they gave."""

import json
from pathlib import Path

import numpy as np
import pytest
import recording

import bayesepi as be

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
SAVED = [(folder, name) for folder in RELEASES for name in json.loads((folder / "answers.json").read_text())]
POSITIONAL = "POSITIONAL_OR_KEYWORD"


@pytest.fixture(scope="module")
def today():
    return recording.surface(recording.one_of_each_result())


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return json.loads((request.param / "surface.json").read_text())


def assert_takes_the_same_calls(name, old, new):
    """A signature may gain arguments that have defaults, after the positional ones that it had.

    An argument that was required may gain a default too, since every earlier call gives it.
    """
    required = [one[:2] for one in old if one[2] is None]
    new = [[*one[:2], None] if one[:2] in required else one for one in new]
    positional = [one for one in old if one[1] == POSITIONAL]
    assert new[: len(positional)] == positional, name
    assert [one for one in old if one not in new] == [], name
    assert [one for one in new if one not in old and one[2] is None and "VAR" not in one[1]] == [], name


def test_functions_take_the_same_calls(released, today):
    assert set(released["names"]) <= set(today["names"])
    assert set(released["dataclasses"]) <= set(today["dataclasses"])
    for name, old in released["functions"].items():
        assert_takes_the_same_calls(name, old, today["functions"][name])


def test_results_keep_their_attributes_and_methods(released, today):
    for owner, members in released["members"].items():
        assert members.keys() <= today["members"][owner].keys(), owner
        for name, old in members.items():
            new = today["members"][owner][name]
            assert (old is None) == (new is None), f"{owner}.{name}"
            assert_takes_the_same_calls(f"{owner}.{name}", old or [], new or [])


def test_commands_keep_their_flags_and_defaults(released, today):
    for command, flags in released["flags"].items():
        assert flags.items() <= today["flags"][command].items(), command


@pytest.mark.parametrize(("folder", "name"), SAVED, ids=[f"{folder.name}-{name}" for folder, name in SAVED])
def test_a_saved_file_gives_what_it_gave_and_can_be_saved_again(folder, name, tmp_path):
    expected = json.loads((folder / "answers.json").read_text())[name]
    opened = be.load(folder / f"{name}.nc")
    for result in (opened, be.load(opened.save(tmp_path / "again.nc"))):
        for key, found in recording.answers(result).items():
            if key in ("rows", "warnings", "notes"):
                assert found == expected[key]
            else:
                # Another processor rounds otherwise, and the filter takes roots of variances that are all but 0.
                np.testing.assert_allclose(found, expected[key], rtol=1e-6, err_msg=key)
