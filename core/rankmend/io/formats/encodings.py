"""Tell which encoding a text was saved in."""

import codecs
import re

from rankmend.common.notices import Notice
from rankmend.errors import InputError
from rankmend.io.formats.code_pages import likely_code_pages
from rankmend.spec import InputSpec

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig",
}  # fmt: skip
_MOJIBAKE = re.compile("[ÃÂ][\u00a0-\u00bf]|â€")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_WORD_END = re.compile(r'[\s,;"]')


def is_binary(content: bytes) -> bool:
    """A note or a heading can hold a control character, but one random byte in twelve is such."""
    head = content[: 1 << 16]
    return len(_CONTROL.findall(head)) > len(head) / 50 + head.count(b"\n", 0, 200)


def guess_encoding(head: bytes) -> str | None:
    """From a byte-order mark, or from the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if head[start::2].count(0) > len(head) / 4 > 4 * head[1 - start :: 2].count(0):
            return encoding
    return None


def exact_codec(head: bytes) -> str | None:
    """Like `guess_encoding`, but the codec keeps the byte order, and the mark as a character."""
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        if head.startswith("\ufeff".encode(codec)):
            return codec
    return guess_encoding(head)


def to_utf8(content: bytes, options: InputSpec) -> tuple[bytes, str, list[Notice]]:
    """The text as UTF-8 with no byte-order mark, the codec that decodes `content`, and any doubt about that."""
    encoding = options.encoding or guess_encoding(content[:4096])
    if encoding is None and content.isascii():
        return content, "utf-8", []
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff").encode(), encoding or "utf-8", []
    except LookupError:
        raise InputError(f"input.encoding: {encoding!r} is no known encoding. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = 1 + content.count(b"\n", 0, getattr(error, "start", 0))
    if options.encoding:
        raise InputError(f"line {line} is not readable text in {encoding}. Set input.encoding to another.")
    for candidate in [] if encoding or is_binary(content) else likely_code_pages(content):
        try:
            text = "" if candidate == "utf-8" else content.decode(candidate)
        except UnicodeError:
            continue
        if candidate == "utf-8" or (candidate == "cp1252" and _MOJIBAKE.search(text)):
            raise InputError(f"the text is UTF-8 with a stray byte in line {line}. Mend it, or set input.encoding.")
        message = f"The text is not Unicode, and was read as {candidate}. If {_example(text)!r} looks wrong"
        return text.encode(), candidate, [Notice("guessed_encoding", f"{message}, set input.encoding.")]
    raise InputError("this is neither a known format nor readable text. If it is text, set input.encoding.")


def _example(text: str) -> str:
    """The first word that is not ASCII."""
    first = found.start() if (found := re.search(r"[^\x00-\x7f]", text)) else 0
    before, after = text[max(first - 20, 0) : first], text[first + 1 : first + 21]
    return _WORD_END.split(before)[-1] + text[first] + _WORD_END.split(after)[0]
