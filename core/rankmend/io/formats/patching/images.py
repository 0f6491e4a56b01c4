"""Change pixels of a picture, keeping its format, size, depth and orientation."""

from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image, JpegImagePlugin, TiffImagePlugin

from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.pixels import paint
from rankmend.io.formats.patching.png import patch_png
from rankmend.io.formats.patching.tiff import patch_tiff
from rankmend.io.formats.patching.tiff_stacks import patch_stack
from rankmend.io.formats.pictures import MAP_TAGS, ORIENTATION, is_plain_tiff, opened, picture_format, upright

_EXTENSIONS = {"png": "png", "jpeg": "jpg", "tiff": "tif"}


def image_type(source: Path) -> tuple[str, str]:
    name = picture_format(source)
    return f"image/{name}", _EXTENSIONS[name]


def patch_image(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    name = picture_format(source)
    if guesses.get("stack"):
        return patch_stack(source, guesses, edits, target)
    if name == "png":
        return patch_png(source, edits, target)
    if name == "tiff" and is_plain_tiff(source):
        return patch_tiff(source, edits, target)
    with opened(source) as image:
        # Pillow turns a TIFF upright as it loads it, and then drops the tag.
        image.load()
        options = {
            key: image.info[key] for key in ("exif", "icc_profile", "dpi", "comment", "xmp") if key in image.info
        }
        if isinstance(image, JpegImagePlugin.JpegImageFile):
            # With the same tables, the blocks that did not change are quantised nearly as they were.
            options |= {"qtables": image.quantization, "subsampling": JpegImagePlugin.get_sampling(image)}
            options |= {"progressive": "progressive" in image.info}
        else:
            options["tiffinfo"] = _map_tags(image.tag_v2)
            if "jpeg" in image.info.get("compression", ""):
                options["compression"] = "tiff_adobe_deflate"
        _painted(image, image.getexif().get(ORIENTATION, 1), edits).save(target, name, **options)


def _map_tags(old: Any) -> Any:
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    for code in old.keys() & MAP_TAGS:
        tags.tagtype[code] = old.tagtype[code]
        # Pillow reads text as Latin-1, but writes it as ASCII.
        tags[code] = old[code].encode("latin-1") if isinstance(old[code], str) else old[code]
    return tags


def _painted(image: Image.Image, orientation: int, edits: Edits) -> Image.Image:
    mended = image.copy()
    grey = image.mode in ("1", "L", "LA")
    before = np.atleast_3d(np.asarray(image.convert(("L" if grey else "RGB") + "A" * image.has_transparency_data)))
    after = before.copy()
    paint(upright(after, orientation), 1 if grey else 3, edits, has_alpha=image.has_transparency_data)
    # Only the changed pixels go through the conversion, which loses the black of CMYK.
    fills = Image.fromarray(after[:, :, 0] if after.shape[2] == 1 else after)
    mended.paste(fills.convert(image.mode, dither=Image.Dither.NONE), mask=Image.fromarray((after != before).any(2)))
    return mended
