"""A fingerprint of vagpu's own files, so that nothing stored by other code is taken for ours."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


@functools.cache
def source_digest(pattern: str = "**/*") -> str:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.glob(pattern)):
        if path.suffix in (".py", ".toml", ".csv") and "examples" not in path.parts[-3:]:
            digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()
