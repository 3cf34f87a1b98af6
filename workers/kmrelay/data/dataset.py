"""Where a site keeps a dataset, and how it is written."""

from kmrelay_protocol.study import Settings


class Dataset(Settings, frozen=True):
    """A [datasets.NAME] table of a site's config."""

    path: str
