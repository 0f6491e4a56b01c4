"""Rank the code pages that a text which is not Unicode could be in.

A table has few words, often only names and units, and charset-normalizer needs running text: alone, it takes most
short western tables for cp1250. So each reading of the words is priced by how unlikely its characters are in a
language that uses that code page, in nats, with charset-normalizer's lists of frequent letters. It is asked itself
where no reading is plausible.
"""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import charset_normalizer
from charset_normalizer.constant import COMMON_CJK_CHARACTERS, FREQUENCIES

_BLOCK_BYTES, _MOST_BLOCKS, _MOST_WORDS, _LONGEST_WORD = 1 << 16, 64, 200, 80
# No code page uses these bytes within a character.
_BETWEEN_WORDS = re.compile(rb"[\x00-\x2f;]+")
_SYMBOLS = set("°µ¹²³€£¥¢±÷–—‘’“”„«»…§·×‰®©™¿¡ºª´½¼¾•№\u00a0\u00ad，。、（）：・ー～％℃،")
_WITHIN_WORDS = set("’‘´·–—°µ²\u00a0\u00ad")
_ASCII_LETTER, _OWN_ACCENT, _OTHER_ACCENT, _SYMBOL, _IMPLAUSIBLE, _OUT_OF_PLACE = 3.0, 4.0, 7.5, 5.0, 13.0, 6.0
# The cost of each byte past ASCII above which a reading is not believed, given enough of them.
_DOUBTFUL, _ENOUGH_BYTES = 4.4, 40
# If the likeliest cannot decode the whole text, only those that cost nearly as little may stand in.
_NEAR = 5.0


@dataclass(frozen=True)
class _Language:
    # Each with what it costs to assume it, so that a file with little evidence stays western.
    code_pages: dict[str, float]
    # The first word of its letters' Unicode names.
    script: str
    # For the Latin script, those past ASCII. Otherwise from the most frequent on.
    letters: str = ""
    # For ideographs and syllables: the national standard's codec, and its first and last code of everyday characters.
    everyday: tuple[str, bytes, bytes] | None = None

    def cost(self, character: str) -> float:
        if character.isascii():
            return _ASCII_LETTER if character.isalpha() else _SYMBOL * (character not in " 0123456789_")
        if character in _SYMBOLS:
            return _SYMBOL * (1 + (self.everyday is not None) / 2)
        script, rank = _script(character), self.letters.find(character.lower()[0])
        if script == "LATIN":
            return _OWN_ACCENT if rank >= 0 else _OTHER_ACCENT if self.script == "LATIN" else _IMPLAUSIBLE
        if self.everyday is None:
            return _IMPLAUSIBLE if script != self.script else 2.3 + rank / 11 if rank >= 0 else 5.0
        codec, first, last = self.everyday
        if codec == "euc_jp" and script in ("HIRAGANA", "KATAKANA", "HALFWIDTH"):
            return 5.5 if script == "HALFWIDTH" else 4.5
        if script != self.script or not first <= character.encode(codec, "ignore") <= last:
            return _IMPLAUSIBLE
        return 5.5 if character in COMMON_CJK_CHARACTERS else 6.8 if script == "HANGUL" else 7.8


_WESTERN = {"cp1252": 0.0, "mac_roman": 9.0, "cp850": 9.0}
_CENTRAL = {"cp1250": 7.5, "iso8859-2": 9.0}
_CYRILLIC = {"cp1251": 5.0, "koi8-r": 8.0, "cp866": 8.0}
_LANGUAGES = [
    # Names from all over the west meet in one table.
    _Language(_WESTERN, "LATIN", "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"),
    # Icelandic, less its rare "ý", which is Turkish "ı" in cp1254.
    _Language({"cp1252": 2.0}, "LATIN", "áðéíóúþæöø"),
    _Language({"cp1252": 0.0}, "LATIN", "áâãäåçéíñóôõöúüšž"),
    _Language(_CENTRAL, "LATIN", "ąćęłńóśźż"),
    _Language(_CENTRAL, "LATIN", "áčďéěíňóřšťúůýž"),
    _Language(_CENTRAL, "LATIN", "áäčďéíľňóôšťúýž"),
    _Language(_CENTRAL, "LATIN", "áéíóöőúüű"),
    _Language(_CENTRAL, "LATIN", "čćđšž"),
    _Language(_CENTRAL, "LATIN", "ăâîşţ"),
    # "İ" in lower case starts with a plain "i".
    _Language({"cp1254": 6.5}, "LATIN", "çğıiöşüâ"),
    _Language({"cp1257": 8.0}, "LATIN", "ąčęėįšųūž"),
    _Language({"cp1257": 8.0}, "LATIN", "āčēģīķļņšūž"),
    *(_Language(_CYRILLIC, "CYRILLIC", "".join(FREQUENCIES[name])) for name in ("Russian", "Ukrainian", "Serbian")),
    _Language({"cp1253": 6.0}, "GREEK", "".join(FREQUENCIES["Greek"])),
    _Language({"cp1255": 6.0}, "HEBREW", "".join(FREQUENCIES["Hebrew"])),
    _Language({"cp1256": 6.0}, "ARABIC", "".join(FREQUENCIES["Arabic"])),
    _Language({"cp874": 6.0}, "THAI", "".join(FREQUENCIES["Thai"])),
    _Language({"gbk": 3.0, "gb18030": 4.0}, "CJK", everyday=("gb2312", b"\xb0\xa1", b"\xd7\xf9")),
    _Language({"cp950": 5.0}, "CJK", everyday=("big5", b"\xa4\x40", b"\xc6\x7e")),
    _Language({"cp932": 4.0, "euc_jp": 7.0}, "CJK", everyday=("euc_jp", b"\xb0\xa1", b"\xcf\xd3")),
    _Language({"cp949": 4.0}, "HANGUL", everyday=("cp949", b"\xb0\xa1", b"\xc8\xfe")),
]


def likely_code_pages(content: bytes) -> list[str]:
    """The likeliest first. "utf-8" is among them, and stands for UTF-8 with stray bytes."""
    sample = b" ".join(_words(content))
    costs: dict[str, float] = {}
    for language in _LANGUAGES:
        for codec, prior in (language.code_pages | {"utf-8": _IMPLAUSIBLE}).items():
            cost = prior + _cost(sample.decode(codec, "replace"), language)
            costs[codec] = min(cost, costs.get(codec, cost))
    ranked = [codec for codec in sorted(costs, key=costs.__getitem__) if costs[codec] < min(costs.values()) + _NEAR]
    plain = bytes(byte for byte in sample if byte < 128)
    count, floor = len(sample) - len(plain), sum(map(_LANGUAGES[0].cost, plain.decode()))
    # Accents among plain letters are dear, and charset-normalizer is no judge of them.
    unusual = count >= max(_ENOUGH_BYTES, sum(map(str.isalpha, plain.decode()))) and ranked[0] != "utf-8"
    if unusual and costs[ranked[0]] - floor > _DOUBTFUL * count:
        matches = charset_normalizer.from_bytes(sample)
        return [match.encoding for match in matches if not match.encoding.startswith("utf")] + ranked
    return ranked


def _words(content: bytes) -> list[bytes]:
    """The first distinct words that are not ASCII."""
    words: dict[bytes, None] = {}
    start = blocks = 0
    while start < len(content) and blocks < _MOST_BLOCKS and len(words) < _MOST_WORDS:
        gap = _BETWEEN_WORDS.search(content, start + _BLOCK_BYTES, start + 2 * _BLOCK_BYTES)
        block = content[start : gap.start() if gap else start + 2 * _BLOCK_BYTES]
        if not block.isascii():
            words |= dict.fromkeys(word[:_LONGEST_WORD] for word in _BETWEEN_WORDS.split(block) if not word.isascii())
            blocks += 1
        start += len(block)
    return list(words)[:_MOST_WORDS]


def _script(character: str) -> str:
    """Empty for what is neither a letter nor a letter's mark."""
    is_letter = unicodedata.category(character)[0] in "LM" and character not in _SYMBOLS
    return unicodedata.name(character, "").partition(" ")[0] if is_letter else ""


def _cost(text: str, language: _Language) -> float:
    counts = Counter(text)
    scripts = {character: _script(character) for character in (*counts, " ")}
    total = sum(count * language.cost(character) for character, count in counts.items())
    padded = f" {text} "
    for (before, character, after), count in Counter(zip(padded, text, padded[2:], strict=False)).items():
        left, own, right = scripts[before], scripts[character], scripts[after]
        if (before + character).isascii():
            continue
        if not own:
            total += (
                count
                * _OUT_OF_PLACE
                * bool(left and right and character not in _WITHIN_WORDS and not language.everyday)
            )
        elif left and (left == "LATIN") != (own == "LATIN"):
            total += count * _OUT_OF_PLACE
        elif left and character.isupper():
            total += count * (_OUT_OF_PLACE if before.islower() else 0.5)
        elif not left and not right and own != "LATIN" and not language.everyday:
            # A lone letter is more often a western symbol.
            total += count * _OUT_OF_PLACE / 2
        if own == left == "LATIN" and not before.isascii() and not character.isascii():
            # Accents come in pairs, but seldom in threes or as a whole word.
            total += count * (1.0 if after.isascii() or not right else 2.5)
    return total
