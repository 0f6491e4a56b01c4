"""Tell which encoding a text was saved in."""

import codecs
import re

from rankmend.errors import InputError
from rankmend.notices import Notice
from rankmend.spec import InputSpec

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16", codecs.BOM_UTF8: "utf-8-sig",
}  # fmt: skip
_MOJIBAKE = re.compile("[ÃÂ][\u00a0-\u00bf]|â€")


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
    encoding = options.encoding or guess_encoding(content[:4096])
    notices: list[Notice] = []
    if encoding is None and content.isascii():
        return content, "utf-8", notices
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(candidate)
            converted = text.removeprefix("\ufeff").encode()
        except (LookupError, UnicodeError) as error:
            fault = error
            continue
        if candidate == "cp1252" and not encoding:
            if _MOJIBAKE.search(text):
                raise InputError(f"the text is UTF-8 with a stray byte ({fault}). Mend it, or set input.encoding.")
            example = re.search(r"[^\s,;\"]{0,20}[^\x00-\x7f][^\s,;\"]{0,20}", text)
            remedy = f"If {example and example[0]!r} looks wrong, set input.encoding."
            notices.append(Notice("guessed_encoding", f"The text is not Unicode, and was read as cp1252. {remedy}"))
        return converted, candidate, notices
    raise InputError(f"this is neither a known format nor readable text ({fault}). If it is text, set input.encoding.")
