"""A file's bytes, within limits, and its text, however it was saved."""

import codecs
import zipfile
from pathlib import Path

from ..errors import DomainError

MAX_MESH_BYTES = 500 * 10**6


def read_content(path: Path, limit: int, most: int = -1) -> bytes:
    """Or only the first bytes, if `most` says how many."""
    try:
        size = path.stat().st_size
        with open(path, "rb") as file:
            content = file.read(most if size <= limit else 0)
    except (OSError, ValueError) as error:
        raise DomainError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if size > limit:
        raise DomainError(f"{path} is larger than the limit of {limit // 10**6} MB")
    return content


def text_of(content: bytes) -> str | None:
    """With lines that end in a newline; None for binary content."""
    encodings = ["utf-8-sig", "cp1252", "latin-1"]
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif content[:2].count(0) == 1:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings:
        try:
            text = content.decode(encoding).rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        return None if "\0" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return None


def archive_members(path: Path, limit: int) -> list[str]:
    """The names in a zip file, unless it unpacks to more than the limit."""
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
