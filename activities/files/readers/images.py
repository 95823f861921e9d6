"""Pictures, drawn again for a model: upright, no larger than it can use, and with no metadata."""

import base64
import contextlib
import io
import math
import re
from typing import TYPE_CHECKING

from activities.files.readers.base import Reading, Source, Unreadable

if TYPE_CHECKING:
    from PIL.Image import Image

LONGEST_SIDE = 1_568
MOST_PIXELS = 110_000_000
"""Once decoded. A JPEG may have more, since it is decoded at a fraction of its size."""
MOST_IMAGES = 20
"""Of one file, and of one message."""
_AREA = 1_200_000
"""Providers shrink anything larger."""
_LARGEST_PNG = 1 << 20
_MOST_SLICES = 8
_SIGNATURES = {
    "image/jpeg": rb"\xff\xd8\xff",
    "image/png": rb"\x89PNG\r\n",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF.{4}WEBP",
    "image/tiff": rb"II\*\0|MM\0\*",
    "image/bmp": rb"BM.{4}\0{4}",
    "image/avif": rb".{4}ftyp(?:avi[fs]|mif1.{4,20}avif)",
    "image/heic": rb".{4}ftyp(?:he[iv][cxms]|m[is]f1)",
}
_ORIENTATION = 0x0112
_TURNS = {
    2: "FLIP_LEFT_RIGHT",
    3: "ROTATE_180",
    4: "FLIP_TOP_BOTTOM",
    5: "TRANSPOSE",
    6: "ROTATE_270",
    7: "TRANSVERSE",
    8: "ROTATE_90",
}
"""What sets a picture upright, by its orientation."""
_FORMATS = ("JPEG", "PNG", "GIF", "WEBP", "TIFF", "BMP", "AVIF", "HEIF")


def recognise(source: Source) -> str | None:
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, source.data, re.DOTALL)), None)


def read(source: Source, whole: bool = False) -> Reading:
    """A long picture is cut into parts, unless it is wanted `whole`."""
    import PIL.Image

    if not source.images:
        raise Unreadable("It is a picture, with no text to read.")
    if recognise(source) == "image/heic":
        from pillow_heif import register_heif_opener

        register_heif_opener(decode_threads=1)
    PIL.Image.MAX_IMAGE_PIXELS = None  # Checked below, with a clearer message.
    PIL.Image.init()
    try:
        image = PIL.Image.open(source.stream, formats=[name for name in _FORMATS if name in PIL.Image.OPEN])
    except PIL.UnidentifiedImageError:
        raise Unreadable("The picture is damaged.") from None
    frames, notes = getattr(image, "n_frames", 1), []
    pages = frames if image.format == "TIFF" else 1
    pictures = []
    for page in range(min(pages, MOST_IMAGES)):
        if page:
            image.seek(page)
        pictures.append(_upright(image))
    if pages > MOST_IMAGES:
        notes.append(f"Only the first {MOST_IMAGES} of its {pages} pages are shown.")
    elif frames > 1 and image.format in ("GIF", "WEBP", "PNG"):
        notes.append("It is animated, and only its first frame is shown.")
    if pages == 1 and not whole and len(pictures := _slices(pictures[0])) > 1:
        notes.append(f"It is long, and is shown in {len(pictures)} overlapping parts, from the top.")
    # Lettering in a screenshot stays sharp as PNG.
    if image.format in ("PNG", "GIF", "BMP"):
        exact = [fitted(picture, "PNG") for picture in pictures]
        if sum(map(len, exact)) <= _LARGEST_PNG:
            return Reading(images=exact, image_type="image/png", notes=notes)
    return Reading(images=[fitted(picture) for picture in pictures], notes=notes)


def fitted(image: "Image", form: str = "JPEG") -> str:
    """In base64. Only the pixels are copied, so no location or other metadata can follow."""
    import PIL.Image

    scale = min(1, LONGEST_SIDE / max(image.size), math.sqrt(_AREA / (image.width * image.height)))
    size = max(1, int(image.width * scale)), max(1, int(image.height * scale))
    pixels = image.convert("RGB").resize(size, PIL.Image.Resampling.LANCZOS, reducing_gap=3).tobytes()
    out = io.BytesIO()
    PIL.Image.frombytes("RGB", size, pixels).save(out, form, quality=85)
    return base64.b64encode(out.getvalue()).decode()


def _upright(image: "Image") -> "Image":
    import PIL.Image

    width, height = image.size
    image.draft("RGB", (LONGEST_SIDE, LONGEST_SIDE))
    if image.width * image.height > MOST_PIXELS:
        raise Unreadable(
            f"It has {width:,} by {height:,} pixels, over the limit of {MOST_PIXELS // 10**6} million."
        )
    image.load()
    # Not `exif_transpose`, which writes the other tags back, and fails on those of many cameras.
    with contextlib.suppress(SyntaxError, ValueError, KeyError):
        image = image.transpose(PIL.Image.Transpose[_TURNS[image.getexif()[_ORIENTATION]]])
    if image.mode.startswith("I"):  # 16-bit grey, which a plain conversion would turn white.
        image = image.convert("I").point(lambda level: level / 256)
    if not image.has_transparency_data:
        return image.convert("RGB")
    paper, drawn = PIL.Image.new("RGB", image.size, "white"), image.convert("RGBA")
    paper.paste(drawn, mask=drawn)
    return paper


def _slices(image: "Image") -> list["Image"]:
    """A scrolling screenshot or a till receipt could not be read if it were shrunk whole."""
    width, height = image.size
    if height <= max(3 * width, LONGEST_SIDE):
        return [image]
    count = min(math.ceil(height / max(2 * width, LONGEST_SIDE)), _MOST_SLICES)
    step = math.ceil(height / count)
    return [
        image.crop((0, top, width, min(top + step + step // 20, height))) for top in range(0, height, step)
    ]
