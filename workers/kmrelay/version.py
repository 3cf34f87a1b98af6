"""The release's number. Private: `kmrelay.__version__` is the public name."""

__version__ = "0.1.0"
