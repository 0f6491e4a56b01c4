"""Copy a zip archive member by member."""

import shutil
import zipfile
from typing import IO


def open_like(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """A new member of `archive` with the name, the date and the compression of `member`."""
    copy = zipfile.ZipInfo(member.filename, member.date_time)
    copy.compress_type, copy.external_attr = member.compress_type, member.external_attr
    # Spreadsheet programs dislike zip64, so it is kept for members that could grow to need it.
    return archive.open(copy, "w", force_zip64=member.file_size > 1 << 29)


def copy_member(source: zipfile.ZipFile, member: zipfile.ZipInfo, target: zipfile.ZipFile) -> None:
    with source.open(member) as old, open_like(target, member) as new:
        shutil.copyfileobj(old, new, 1 << 20)
