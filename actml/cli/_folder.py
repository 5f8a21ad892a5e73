"""The folder of ``actml price``, whose files describe one model and so change together."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from actml._files import expand_home, open_atomically
from actml.cli._terminal import check_outputs

FILES = "report.html", "figures.json", "model.json", "tariff.xlsx"


@contextmanager
def drafts_for(targets: Mapping[str, Path]) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace their targets once all of them are written."""
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch)
        with ExitStack() as stack:
            for name, target in targets.items():
                stream = stack.enter_context(open_atomically(target))
                stream.write(Path(scratch, name).read_bytes())
                stream.flush()  # a full disk shows before any file is replaced


@contextmanager
def output_folder(
    folder: Path, inputs: Mapping[str, Path], names: tuple[str, ...] = FILES, flag: str = "--out"
) -> Iterator[dict[str, Path]]:
    """Make the folder, and yield its files by name. A failure removes what was made."""
    place = expand_home(folder)
    if place.exists() and not place.is_dir():
        raise ValueError(f"{flag} {folder} is a file; give a folder")
    new = [each for each in (place, *place.parents) if not each.exists()]
    try:
        place.mkdir(parents=True, exist_ok=True)
        for name in names:
            check_outputs({flag: folder / name}, inputs)
        yield {name: folder / name for name in names}
    except BaseException:
        for each in new:
            with suppress(OSError):
                each.rmdir()
        raise
