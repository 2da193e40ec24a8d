"""Makes the plots and screenshots in docs/pictures. `make pictures` runs this."""

import argparse
import io
import tempfile
from pathlib import Path

from PIL import Image

from docs.generators.curves import CURVES
from docs.generators.screenshots import SCREENSHOTS
from exo_runtime.command import progress
from exo_runtime.contracts.storage import write_file
from exo_runtime.errors import suggest

NAMES = (*CURVES, *SCREENSHOTS)


def picture(name: str, work: Path) -> bytes:
    """A PNG with a palette, which makes it a third as large. `work` takes the reports and bundles on the way."""
    whole, small = io.BytesIO(), io.BytesIO()
    if name in CURVES:
        CURVES[name]().savefig(whole, format="png", dpi=120)
    else:
        whole.write(SCREENSHOTS[name](work))
    Image.open(whole).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(small, "PNG", optimize=True)
    return small.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser("make pictures ARGS=", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(NAMES)} (default: all)")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the reports here, and use any that it holds")
    args = parser.parse_args()
    for name in set(args.names) - set(NAMES):
        parser.error(f"no picture {name!r}; {suggest(name, NAMES)}")
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.keep or Path(scratch)).resolve()
        work.mkdir(parents=True, exist_ok=True)
        for name in args.names or NAMES:
            write_file(path := Path(f"docs/pictures/{name}.png"), picture(name, work))
            progress(f"wrote {path}")


if __name__ == "__main__":
    main()
