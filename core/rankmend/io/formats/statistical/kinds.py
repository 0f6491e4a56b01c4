"""Tell the formats apart, which needs no extra."""

from dataclasses import dataclass

from rankmend.errors import InputError


@dataclass(frozen=True)
class Kind:
    title: str
    # pyreadstat's function.
    reader: str
    # Those of the mended copy.
    media_type: str
    extension: str


KINDS = {
    "stata": Kind("a Stata file", "read_dta", "application/x-stata-dta", "dta"),
    "spss": Kind("an SPSS file", "read_sav", "application/x-spss-sav", "sav"),
    "spss-zlib": Kind("an SPSS file", "read_sav", "application/x-spss-sav", "zsav"),
    "sas-transport": Kind("a SAS transport file", "read_xport", "application/x-sas-xport", "xpt"),
    "sas7bdat": Kind("a SAS data set", "read_sas7bdat", "application/x-sas-xport", "xpt"),
}
_SIGNATURES = {
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"$FL3": "spss-zlib",
    b"HEADER RECORD*******LIB": "sas-transport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_FIRST_STATA, _STATA_8, _STATA_12 = 102, 113, 115


def statistical_format(head: bytes) -> str | None:
    if head.startswith(b"**COMPRESSED**"):
        raise InputError("this is a SAS CPORT file, which only SAS reads. Save it with the XPORT engine, or as CSV.")
    if head[40:60] == b"ASCII SPSS PORT FILE":
        raise InputError("this is an SPSS portable file (por). Save it as sav, or as CSV.")
    # Up to Stata 12 there is only the release, the byte order and a 1.
    if head[1:3] in (b"\1\1", b"\2\1") and _FIRST_STATA <= head[0] <= _STATA_12:
        if head[0] < _STATA_8:
            raise InputError("this file is from Stata 7 or older. Save it with a later Stata, or as CSV.")
        return "stata"
    return next((name for signature, name in _SIGNATURES.items() if head.startswith(signature)), None)
