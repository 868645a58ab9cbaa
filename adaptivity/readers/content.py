"""A file's bytes, within limits, and its text, however it was saved."""

import math
import re
import zipfile
from pathlib import Path

import charset_normalizer

from ..errors import DomainError

MAX_MESH_BYTES = 500 * 10**6


def read_content(path: Path, limit: int, most: int = -1) -> bytes:
    """Return the bytes of a file within the size `limit`, or only the first `most` of them."""
    try:
        size = path.stat().st_size
        with open(path, "rb") as file:
            content = file.read(most if size <= limit else 0)
    except (OSError, ValueError) as error:
        raise DomainError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise DomainError(f"{path} is larger than the limit of {limit // 10**6} MB")
    return content


def text_of(content: bytes, code_page: str | None = None) -> str | None:
    """Decode Unicode, or else the code page, which is Windows-1252 unless another is named.

    Lines end in a newline. The result is None for binary content.
    """
    order = ["utf_8", code_page or "cp1252", "utf_32", "utf_16", "utf_16_le", "utf_16_be"]
    matches = charset_normalizer.from_bytes(
        content, cp_isolation=order, threshold=math.inf, preemptive_behaviour=False
    )
    # The library ranks by likeness to prose, which misleads it on short tables of numbers.
    ranked = sorted(matches, key=lambda x: (x.encoding != "utf_8", "_16_" in x.encoding))
    texts = (str(match).rstrip("\0\x1a").replace("\ufeff", "") for match in ranked)
    return next((re.sub("\r\n?", "\n", text) for text in texts if _is_text(text)), None)


def _is_text(text: str) -> bool:
    return "\0" not in text and (not text or bool(re.search("[ -~\n]", text[:100])))


def archive_members(path: Path, limit: int) -> list[str]:
    """Return the names in a zip file, unless it unpacks to more than the limit."""
    read_content(path, limit, 0)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        raise DomainError(f"{path} is damaged or incomplete; save it again") from None
    # zipfile reads no more of a member than its stated size.
    if sum(member.file_size for member in members) > limit:
        raise DomainError(
            f"{path} unpacks to more than the limit of {limit // 10**6} MB; save less in it"
        )
    return [member.filename for member in members]
