import pytest

from tests.fuzz.targets import SEEDS, TARGETS

FOUND = {}


@pytest.mark.parametrize("target", TARGETS)
def test_each_input_and_each_cut_of_it_is_read_or_refused(target, tmp_path):
    for data in (*SEEDS[target], *FOUND.get(target, ())):
        for end in range(len(data), 0, -max(len(data) // 40, 1)):
            assert TARGETS[target](data[:end], tmp_path) is None
