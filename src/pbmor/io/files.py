"""Reading text as people save it, and writing files atomically."""

import codecs
import contextlib
import hashlib
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from pbmor.errors import PbmorError, warn, within

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file or key in front of any error message from inside, also of the operating system's."""
    try:
        with within(source):
            yield
    except OSError as error:
        raise PbmorError(f"{source}: {error.strerror or error}") from None


def check_size(path: Path, limit: int) -> None:
    if not path.is_file():
        raise PbmorError("this is not an ordinary file" if path.exists() else "no such file")
    size = path.stat().st_size
    if size > limit:
        raise PbmorError(f"the file has {size:,} bytes; the limit is {limit:,}")


def decode(data: bytes, name: object = None) -> str:
    """UTF-8, UTF-16 or UTF-32, else Windows-1252; always with \\n line ends and plain spaces.

    Numbers read the same in every code page. Where words matter too, a `name` asks for a warning about the guess.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise PbmorError(f"the file is not valid {encoding.upper()}; it may be truncated") from None
        text = data.decode("cp1252", errors="replace")
        if name:
            warn(f"{name} is not UTF-8, so it is read as Windows-1252; save it as UTF-8 if a name is not found")
    if "\0" in text:
        raise PbmorError("this is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_text(path: Path, limit: int, *, words_matter: bool = False) -> str:
    check_size(path, limit)
    return decode(path.read_bytes(), words_matter and path)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Write a file or folder under the name that this yields. It replaces `path` only once it is whole."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise PbmorError(f"{path} is not an ordinary file: choose another name")
    target = path.resolve() if path.is_symlink() else path
    partial = target.with_name(f".partial-{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if partial.is_dir():
            shutil.rmtree(target, ignore_errors=True)
        else:
            with partial.open("rb+") as written:
                os.fsync(written.fileno())  # a full disk may show only now
        partial.replace(target)
    except OSError as error:
        raise PbmorError(f"{path}: cannot write it: {os.strerror(error.errno) if error.errno else error}") from None
    finally:
        shutil.rmtree(partial, ignore_errors=True)
        with contextlib.suppress(OSError):
            partial.unlink()


def checked_picture_path(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise PbmorError(f"{path}: a plot is saved as .png, .svg or .pdf")
    return path


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_archive(path: Path, members: Mapping[str, bytes]) -> None:
    """Write a zip file without time stamps, so that the same content gives the same bytes."""
    with atomic(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, content, zipfile.ZIP_DEFLATED)


def file_digest(path: Path) -> str:
    with naming(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
