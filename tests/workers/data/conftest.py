import pytest

from kmrelay.data.dataset import Dataset
from kmrelay.data.loading import load_cohort
from kmrelay_protocol import schema
from kmrelay_protocol.errors import InputError
from tests.workers.data import samples


@pytest.fixture
def load(tmp_path):
    """Read text, bytes, or with None a file that is there already, under a dataset's settings."""

    def read(content, study=None, name="north.csv", **settings):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        dataset = schema.convert(settings if "url" in settings else {"path": name, **settings}, Dataset, "config.toml")
        return load_cohort(dataset, tmp_path, study or samples.study())

    return read


@pytest.fixture
def refusal(load):
    def message(*arguments, **settings):
        with pytest.raises(InputError) as caught:
            load(*arguments, **settings)
        return str(caught.value)

    return message
