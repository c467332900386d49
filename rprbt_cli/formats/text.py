"""Turn a file or standard input into UTF-8 text with LF line ends, whatever its compression and encoding."""

import codecs
import gzip
import io
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from typing import IO
from weakref import WeakKeyDictionary

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.support.wording import printable

CHUNK_BYTES = 1 << 20  # enough lines for array operations to pay, and few enough to stay in the cache
GZIP_MAGIC = b"\x1f\x8b"

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh91AY": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
_CP1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))

# What cannot be read twice is remembered.
_standard_input: WeakKeyDictionary[object, bytes] = WeakKeyDictionary()
_pipes: dict[str, tuple[tuple[int, int], bytes]] = {}


class TextFile:
    """A file that may be read any number of times; the path "-" is standard input.

    `name` is what messages call it. `encoding` is final once the whole file has been read.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self.name = "<stdin>" if path == "-" else printable(path)
        self.encoding = "ascii"
        self.share_read = 0.0  # of the stored bytes, by the latest pass

    def read(self) -> str:
        """Return the whole text."""
        return "".join(chunk.decode() for chunk in self.chunks())

    def head(self) -> str:
        """Return the first lines, about a megabyte of them."""
        return next(self.chunks(), b"").decode()

    def lines(self) -> Iterator[str]:
        """Yield each line without its end."""
        for chunk in self.chunks():
            yield from lines_of(chunk)

    def chunks(self) -> Iterator[bytes]:
        """Yield the text as UTF-8 in pieces of whole lines, each line ending in LF."""
        rest = b""
        line = 1
        for block in _with_plain_line_ends(self._decoded()):
            block = rest + block
            if (at := block.find(b"\0")) >= 0:
                line += block.count(b"\n", 0, at)
                raise InputError("holds a NUL byte, so it is damaged or not text; give a netlist", self._at(line))
            cut = block.rfind(b"\n") + 1
            length = block.find(b"\n") if cut else len(block)  # only the first line can be longer than a block
            limits.check(length, limits.LINE_BYTES, "bytes in one line", "break the line up", self._at(line))
            rest = block[cut:]
            if cut:
                line += block.count(b"\n")
                yield block[:cut]
        if rest:
            yield rest + b"\n"

    def _at(self, line: int) -> str:
        return f"{self.name}:{line}"

    def _decoded(self) -> Iterator[bytes]:
        decoder = None
        line = 1
        for number, block in enumerate(self._blocks()):
            if number == 0:
                self._refuse_archive(block)
                self.encoding = _marked_encoding(block) or self.encoding
            if self.encoding == "ascii" and not block.isascii():
                self.encoding = "utf-8" if self._is_utf8() else "cp1252"
            if self.encoding == "cp1252":
                block = codecs.charmap_decode(block, "strict", _CP1252)[0].encode()  # type: ignore[arg-type]
            elif self.encoding != "ascii":
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)()
                block = self._decode(decoder, block, line)
                line += block.count(b"\n")
            yield block
        if decoder:
            yield self._decode(decoder, b"", line)

    def _decode(self, decoder: codecs.IncrementalDecoder, block: bytes, line: int) -> bytes:
        try:
            return decoder.decode(block, final=not block).replace("\ufeff", "").encode()
        except UnicodeDecodeError as error:
            line += error.object[: error.start].decode(self.encoding, "replace").count("\n")
            message = f"starts as {self.encoding} but is not valid here; save the file again in one encoding"
            raise InputError(message, self._at(line)) from None

    def _is_utf8(self) -> bool:
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            for block in self._blocks():
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
        return True

    def _refuse_archive(self, head: bytes) -> None:
        for magic, kind in _ARCHIVES.items():
            if head.startswith(magic):
                raise InputError(f"is a {kind} file; unpack it first (only gzip is read directly)", self.name)

    def _blocks(self) -> Iterator[bytes]:
        """Yield the bytes of the file, decompressed."""
        try:
            with self._open() as file:
                packed = file.read(2) == GZIP_MAGIC
                stored = file.seek(0, os.SEEK_END)
                file.seek(0)
                stream = gzip.GzipFile(fileobj=file) if packed else file
                size = 0
                while block := stream.read(CHUNK_BYTES):
                    size += len(block)
                    limits.check(size, limits.TEXT_BYTES, "bytes of text", "split the netlist", self.name)
                    if size > limits.FREELY_INFLATED_BYTES:
                        what = "bytes of text for each compressed byte"
                        ratio = size / file.tell()
                        limits.check(ratio, limits.COMPRESSION_RATIO, what, "unpack the file first", self.name)
                    self.share_read = file.tell() / stored if stored else 1.0
                    yield block
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"the gzip data is damaged or cut short ({error}); copy it again", self.name) from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}; check the path", self.name) from None

    def _open(self) -> IO[bytes]:
        if self.path == "-":
            if sys.stdin is None:
                raise InputError("standard input is closed; name a file", self.name)
            if sys.stdin not in _standard_input:
                _standard_input[sys.stdin] = self._drain(sys.stdin.buffer)
            return io.BytesIO(_standard_input[sys.stdin])
        if "\0" in self.path:
            raise InputError("is not a valid path; check it", self.name)
        if not stat.S_ISFIFO(os.stat(self.path).st_mode):
            return open(self.path, "rb")
        if self.path not in _pipes or _pipes[self.path][0] != _last_write(self.path):
            with open(self.path, "rb") as pipe:
                content = self._drain(pipe)
            _pipes[self.path] = _last_write(self.path), content
        return io.BytesIO(_pipes[self.path][1])

    def _drain(self, stream: IO[bytes]) -> bytes:
        kept = io.BytesIO()
        while block := stream.read(CHUNK_BYTES):
            kept.write(block)
            limits.check(kept.tell(), limits.TEXT_BYTES, "bytes of text", "split the netlist", self.name)
        return kept.getvalue()


def lines_of(chunk: bytes) -> list[str]:
    """Return the lines of a chunk, without their ends."""
    return chunk[:-1].decode(errors="surrogateescape").split("\n")


def _last_write(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_ino, status.st_mtime_ns


def _marked_encoding(head: bytes) -> str | None:
    """Tell the encoding from a byte-order mark, or UTF-16 from the zero byte that it gives each ASCII character."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:4096]  # some dozens of lines
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _with_plain_line_ends(blocks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in filter(None, blocks):
        skip = after_return and block.startswith(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block[1:] if skip else block
