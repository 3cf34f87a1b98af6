"""Fuzz one of our own parsers with atheris: `python -m tests.fuzz.fuzz TARGET [libFuzzer's options]`.

It needs `pip install atheris`. Add each input that it finds to `FOUND` in test_found.py.
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["kmrelay", "kmrelay_protocol"]):
    from tests.fuzz.targets import SEEDS, TARGETS

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (corpus := Path(folder, "corpus")).mkdir()
        for number, seed in enumerate(SEEDS[sys.argv[1]]):
            (corpus / str(number)).write_bytes(seed)
        arguments = [sys.argv[0], str(corpus), "-timeout=5", *sys.argv[2:]]
        atheris.Setup(arguments, lambda data: TARGETS[sys.argv[1]](data, Path(folder)))
        atheris.Fuzz()
