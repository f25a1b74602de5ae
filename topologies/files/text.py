"""Files to text: the one place that decodes input and limits its size."""

import gzip
import json
import re
import unicodedata
import zlib
from contextlib import suppress
from pathlib import Path
from xml.parsers import expat

from topologies.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_NAME_LENGTH = 200

PICKLED = (
    "holds a pickle, which is never loaded, since it can run any code. If you trust it, load it "
    "yourself, and save matrices with numpy.save('m.npy', numpy.array(data, dtype=float)), or a "
    "graph with networkx.write_graphml"
)
_PICKLE = rb"(?s)\x80[\x02-\x05].*\."


def read_bytes(path: Path, most_bytes: int = MAX_BYTES) -> bytes:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // 2**20} MiB")
    if path.suffix in (".pkl", ".pickle", ".gpickle") or re.fullmatch(_PICKLE, data):
        raise InputError(f"{path} {PICKLED}")
    return data


def read_text(path: Path, encoding: str | None = None, most_bytes: int = MAX_BYTES) -> str:
    """The file's text with Unix line ends and composed accents, however it was saved."""
    data = read_bytes(path, most_bytes)
    # json.detect_encoding needs a byte order mark or an ASCII character first. A line's end is one.
    first = re.search(rb"\A(\xff\xfe|\xfe\xff|\0\0|[ -~]\0\0\0)|\0[\r\n]|[\r\n]\0", data[:1000])
    sample = data[first.start() // 2 * 2 :] if first else data
    encoding = encoding or _declared_encoding(data) or json.detect_encoding(sample)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{error.object[error.start]:02x} is not valid "
            f"{error.encoding.upper()}; save the file as UTF-8"
        ) from None
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    return unicodedata.normalize("NFC", text)


def _declared_encoding(data: bytes) -> str | None:
    """What an XML file declares. Python decodes it, since expat cannot read Shift JIS or GBK."""
    parser, declared = expat.ParserCreate("iso-8859-1"), []
    parser.XmlDeclHandler = lambda _, encoding, __: declared.append(encoding)
    with suppress(expat.ExpatError):
        parser.Parse(data[:200] if data.startswith(b"<?xml") else b"")
    # Editors save in another of Unicode's encodings, and leave the declaration as it was.
    return next((name for name in declared if name and not name.lower().startswith("utf")), None)


def clean_name(text: str) -> str:
    """A name with its spacing and accents normalised, so that what looks equal is equal."""
    name = " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").split())
    if not name:
        raise InputError("a name is empty")
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"the name {name[:20]!r}… is longer than {MAX_NAME_LENGTH} characters")
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
        raise InputError(f"the name {name!r} holds a control character")
    return name


def printable(text: str) -> str:
    """Text from a file's name, which may hold bytes that are not UTF-8."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)
