"""Writing files so that a failure leaves the earlier ones whole."""

import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from pp_dopf.errors import DopfError


def write_atomically(texts: Mapping[Path, str]) -> None:
    """Write every file under a temporary name first, and only then move them into place."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in texts.items():
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{path.name}.{uuid.uuid4().hex}.tmp")
            with drafts[path].open("w", encoding="utf-8", newline="\n") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise DopfError(
            f"Cannot write {path}: {error}. Choose a path that you may write to, with space left."
        ) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
