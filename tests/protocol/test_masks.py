import math

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kmrelay_protocol import limits, masks
from kmrelay_protocol.errors import StudyError
from kmrelay_protocol.keys import SecretKeys
from kmrelay_protocol.parsing import parse_study
from kmrelay_protocol.roster import Identity, Member, Roster
from kmrelay_protocol.rules import Run
from tests.support.synthetic import SITES, study_settings

KEYS = {name: SecretKeys() for name in ("centre", *SITES)}
MEMBERS = tuple(Member(name, "site" if name in SITES else "coordinator", (key.public,)) for name, key in KEYS.items())
PARTIES = {name: Identity(name, (key,), Roster(1, "test", MEMBERS)) for name, key in KEYS.items()}
RUN = Run(
    id="a" * 32,
    study=parse_study(study_settings(method="masked")),
    coordinator="centre",
    keys={name: key.public.fingerprint for name, key in KEYS.items()},
)
ZEROS = np.zeros(200)


def relay(values_per_site):
    running = None
    for site, values in values_per_site.items():
        running = masks.add(running, np.array(values, float), RUN, 1, PARTIES[site])
    return running


def total(*values):
    return masks.remove(relay(dict(zip(SITES, values, strict=True))), RUN, 1, PARTIES["centre"])


def looks_random(data):
    return abs(np.unpackbits(np.frombuffer(data, np.uint8)).mean() - 0.5) < 0.02


@given(st.lists(st.floats(-masks.LARGEST, masks.LARGEST, exclude_min=True, exclude_max=True), min_size=3, max_size=3))
def test_the_total_is_right_to_the_stated_precision_over_the_whole_range(values):
    assert total(*([value] for value in values))[0] == pytest.approx(math.fsum(values), rel=1e-15, abs=3 * 2.0**-128)


def test_a_small_sum_survives_between_huge_ones_that_cancel():
    assert total([1e30], [1e-12], [-1e30])[0] == 1e-12


def test_counts_and_zeros_come_back_exactly():
    assert total([0, 2**52, 7], [0, 1, -7], [0, 0, 0]).tolist() == [0, 2**52 + 1, 0]


def test_the_largest_federation_cannot_reach_the_sign_bit():
    assert limits.MAX_SITES * masks.LARGEST * 2.0**128 < 2.0 ** (8 * limits.BYTES_PER_MASKED_NUMBER - 1)


@pytest.mark.parametrize("value", [masks.LARGEST, -masks.LARGEST, math.inf, math.nan])
def test_refuses_rather_than_overflows(value):
    with pytest.raises(StudyError, match="too large to mask"):
        relay({"north": [1, value]})


@pytest.mark.parametrize("absent", SITES)
def test_the_masks_do_not_cancel_without_every_site(absent):
    running = relay({site: ZEROS for site in SITES if site != absent})
    assert np.abs(masks.remove(running, RUN, 1, PARTIES["centre"])).min() > 1e20


def test_the_masks_do_not_cancel_without_the_coordinator():
    assert looks_random(relay(dict.fromkeys(SITES, ZEROS)))


def test_a_step_that_is_redone_gives_the_same_bytes():
    assert relay({"north": ZEROS}) == relay({"north": ZEROS})


@pytest.mark.parametrize(
    ("change", "number"),
    [({}, 2), ({"id": "b" * 32}, 1), ({"study": parse_study(study_settings(method="masked", name="other"))}, 1)],
    ids=["pass", "run", "study"],
)
def test_masks_are_unrelated_in_another(change, number):
    other = masks.add(None, ZEROS, msgspec.structs.replace(RUN, **change), number, PARTIES["north"])
    assert looks_random(bytes(a ^ b for a, b in zip(other, relay({"north": ZEROS}), strict=True)))


def test_nothing_is_masked_with_a_revoked_key():
    revoked = msgspec.structs.replace(MEMBERS[-1], revoked=(RUN.keys["west"],))
    north = Identity("north", (KEYS["north"],), Roster(1, "test", (*MEMBERS[:-1], revoked)))
    with pytest.raises(StudyError, match="revoked"):
        masks.add(None, ZEROS, RUN, 1, north)
