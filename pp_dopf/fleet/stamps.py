"""The stamp in a finished feeder's folder: what it was made from, and what was made."""

import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pp_dopf.fleet.jobs import Job, Product
from pp_dopf.runtime.files import write_atomically

STAMP = ".finished.json"


def digests(paths: Iterable[str | Path]) -> dict[str, str | None]:
    """By content, since copying a file changes its date and restoring one hides a change."""
    return {str(path): _digest(Path(path)) for path in paths}


def _digest(path: Path) -> str | None:
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
    except OSError:
        return None
    return digest.hexdigest()


def store(folder: Path, job: Job, product: Product) -> None:
    stamp = {
        "network": job.network,
        "settings": job.settings,
        "inputs": product.inputs,
        "outputs": {
            name: hashlib.sha256(text.encode()).hexdigest() for name, text in product.files.items()
        },
        "figures": product.figures,
    }
    texts = {**product.files, STAMP: json.dumps(stamp, indent=2) + "\n"}
    write_atomically({folder / name: text for name, text in texts.items()})


def finished_figures(folder: Path, job: Job) -> dict[str, Any] | None:
    """The stored row of the table, if running the job again would change nothing."""
    try:
        stamp = json.loads((folder / STAMP).read_bytes())
        if [stamp["network"], stamp["settings"]] != json.loads(
            json.dumps([job.network, job.settings])
        ):
            return None
        outputs = {str(folder / name): digest for name, digest in stamp["outputs"].items()}
        files = stamp["inputs"] | outputs
        return (
            dict(stamp["figures"])
            if None not in files.values() and digests(files) == files
            else None
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None  # without a sound stamp, the feeder is not finished
