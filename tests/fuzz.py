"""Fuzz our parsers in turn with atheris (`pip install atheris`), from files of every spelling.

    python tests/fuzz.py inp,msh,mesh,vtk,vtu,med,csv out/fuzz -max_total_time=600

A file must give a mesh, or readings, or one of our own errors. The smallest that raises anything
else is kept in the folder's `found`, one for each place in the code, as is one that hangs.
"""

import os
import sys
import traceback
import warnings
from pathlib import Path

import atheris
from mesh_files import WRITERS, random_file

import fem  # noqa: F401  so that only the readers, which are imported again, are instrumented

for name in [name for name in sys.modules if ".mesh.io" in name or name.endswith("._csv")]:
    del sys.modules[name]
with atheris.instrument_imports(include=["fem"]):
    from fem.fields.measurements._csv import read_table
    from fem.mesh.io import _parts
    from fem.mesh.io._read import read_mesh

SAMPLES = Path(__file__).parent / "fem/mesh/io"
TABLES = [b"x,y,value\n7,0.5,28284\n", b'Site\r\nX (m);y;Value;note\r\n7;0,5;1e3;"a\nb"\r\n']
DECK = (
    b"*Node, nset=n, system=c\n1,0,0\n2,1,0\n3,1,90\n*Element, type=S3, elset=e\n1,1,2,3\n"
    b"*Surface, name=a\ne,\n*Surface, name=b, crop\na\n0,0,0,1,1,1\n*System\n1,2,0,3,4,0\n5,6,0\n"
    b"*Surface, name=c, combine=difference\na,b\n*Surface, name=d, type=cutting\n0,0,0,1,0,0\n"
    b"*Surface, name=f, type=node\nn\n*Include, input=none\n"
)


def seeds(suffix):
    if suffix not in WRITERS:
        return TABLES
    kinds = ["mesh", "meshb"] if suffix == "mesh" else [suffix]
    stored = [path.read_bytes() for path in SAMPLES.glob(f"*/*.{suffix}")]
    decks = [DECK, DECK.rpartition(b"*")[0]] * (suffix == "inp")
    return [random_file(kind, seed) for kind in kinds for seed in range(30)] + stored + decks


def attempt(path, data):
    path.write_bytes(data)
    try:
        (read_table if path.suffix == ".csv" else read_mesh)(path)
    except ValueError as error:
        is_ours = str(path) in str(error) and isinstance(error.__cause__, UnicodeError | None)
        if not is_ours and not (path.suffix == ".med" and str(path) in str(error)):
            keep(error.__cause__ or error, path, data)
    except Exception as error:
        keep(error, path, data)


def keep(error, path, data):
    place = [f for f in traceback.extract_tb(error.__traceback__) if "fem/" in f.filename][-1]
    found = path.parent / "found" / f"{Path(place.filename).stem}_{place.lineno}{path.suffix}"
    if not found.exists() or found.stat().st_size > len(data):
        found.write_bytes(data)


def fuzz(suffix, folder, *flags):
    for own in (suffix, "found"):
        Path(folder, own).mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(seeds(suffix)):
        Path(folder, suffix, str(number)).write_bytes(data)
    _parts.MAX_CELLS = 20_000  # a few bytes can ask for a large grid, which is slow but sound
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)
    flags = [f"{folder}/{suffix}", f"-artifact_prefix={folder}/found/", "-timeout=60", *flags]
    atheris.Setup([sys.argv[0], *flags], lambda data: attempt(Path(folder, f"a.{suffix}"), data))
    atheris.Fuzz()


if __name__ == "__main__":
    for suffix in sys.argv[1].split(","):
        if not os.fork():  # libFuzzer ends its process
            fuzz(suffix, *sys.argv[2:])
        os.wait()
