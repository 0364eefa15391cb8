"""Every name, argument, flag and key of each release is still there. Additions are allowed."""

import json
import re
from pathlib import Path

import pytest

from tests.released import snapshot
from tests.released.keys import describe_keys

RELEASES = sorted((Path(__file__).parent / "interface").glob("*.json"))
every_release = pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)

ON_PURPOSE = re.compile(r"(\(time\)|--time) no longer defaults to 0\.0$")
"""Without a time, a model whose rates repeat now gets its periodic threshold. The changelog has the upgrade step."""


def unintended(breaks):
    return [line for line in breaks if not ON_PURPOSE.search(line)]


@every_release
def test_the_released_names_can_be_used_as_before(path):
    released = json.loads(path.read_text())["names"]
    now = {name: snapshot.describe(thing) for name, thing in snapshot.public_names().items() if name in released}
    breaks = [line for name, old in released.items() for line in snapshot.name_breaks(old, now.get(name), name)]
    assert unintended(breaks) == []


@every_release
def test_the_released_commands_can_be_typed_as_before(path):
    released, now = json.loads(path.read_text())["commands"], snapshot.describe_commands()
    assert released.keys() <= now.keys()
    breaks = [f"{name}: {line}" for name, old in released.items() for line in snapshot.command_breaks(old, now[name])]
    assert unintended(breaks) == []


@pytest.mark.parametrize("path", RELEASES[1:], ids=lambda path: path.stem)  # The first did not list its keys.
def test_the_released_keys_are_still_known(path):
    released, now = json.loads(path.read_text())["keys"], describe_keys()
    assert [f"{where}: {key}" for where, keys in released.items() for key in keys if key not in now[where]] == []


@pytest.mark.parametrize(
    ("later", "allowed"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=3, *, e=4, c=2: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, b=1: 0, False),
        (lambda z, b=1, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_only_additions_to_a_signature_pass(later, allowed):
    old = snapshot.describe(lambda a, b=1, *, c=2: 0)
    assert (not list(snapshot.name_breaks(old, snapshot.describe(later), "f"))) == allowed


@pytest.mark.parametrize(
    ("change", "allowed"),
    [
        ({"flags": ["--device", "-d"], "choices": ["auto", "cpu", "gpu", "tpu"]}, True),
        ({"flags": ["--hardware"]}, False),
        ({"choices": ["auto", "cpu"]}, False),
        ({"default": "cpu"}, False),
        ({"required": True}, False),
        ({"takes_value": False}, False),
    ],
)
def test_only_additions_to_a_flag_pass(change, allowed):
    (old,) = (one for one in json.loads(RELEASES[0].read_text())["commands"]["fit"] if "--device" in one["flags"])
    assert (not list(snapshot.command_breaks([old], [old | change]))) == allowed
