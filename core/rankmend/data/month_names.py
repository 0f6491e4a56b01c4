"""The months' names in the languages whose dates are read."""

import unicodedata
from collections.abc import Mapping

# For each language, the names in full and then as they are usually shortened.
_LISTS = [
    names.split()
    for names in (
        "january february march april may june july august september october november december",
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "januar februar märz april mai juni juli august september oktober november dezember",
        "jan feb mrz apr mai jun jul aug sep okt nov dez",
        "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "januari februari maart april mei juni juli augustus september oktober november december",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
    )
]


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode().rstrip(".")


# Three letters tell every month but the French June and July.
_NUMBERS = {
    _plain(name)[: 4 if name.startswith("jui") else 3]: number
    for names in _LISTS
    for number, name in enumerate(names, 1)
}


def month_number(name: str) -> int:
    """0 for a word that is no month."""
    return _NUMBERS.get(_plain(name)[:4]) or _NUMBERS.get(_plain(name)[:3], 0)


def month_name(number: int, known: Mapping[int, str]) -> str:
    """As a column that calls its months `known` would, whether or not it has this one."""
    if number in known:
        return known[number]
    names = max(_LISTS, key=lambda names: sum(_plain(names[each - 1]) == _plain(known[each]) for each in known if each))
    name, words = names[number - 1], list(known.values())
    name = name if any(word.endswith(".") for word in words) else name.rstrip(".")
    return name.upper() if all(map(str.isupper, words)) else name if all(map(str.islower, words)) else name.capitalize()
