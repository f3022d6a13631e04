"""The version, and a digest of the source: a version number does not tell two commits apart."""

import functools
import hashlib
import importlib.metadata
from pathlib import Path


def installed_version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # run from a checkout
        return "not installed"


@functools.cache
def source_files() -> tuple[Path, ...]:
    return tuple(sorted(Path(__file__).parents[1].rglob("*.py"), key=lambda file: file.parts))


@functools.cache
def source_digest() -> str:
    """A hash of the package's source, equal on any machine whatever its line endings."""
    texts = (file.read_text(encoding="utf-8") for file in source_files())
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:12]
