"""Images, through Pillow. One is decoded whole, by the process that makes the job."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageOps, TiffImagePlugin

from mpilv.maps.map import (
    AS_STORED,
    NO_MASK,
    Block,
    Map,
    MapError,
    Packing,
    Shading,
    WrongShape,
    beside,
    check_memory,
    colour_codes,
    mask_file,
    placed,
    row_ranges,
)
from mpilv.store.georeference import Georeference

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GDAL_NO_DATA = 33550, 33922, 34264, 42113
_GEOTIFF_TAGS = {_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GDAL_NO_DATA}
_GEO_KEYS, _GDAL_METADATA = 34735, 42112
_MODEL_KEY, _RASTER_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY, _USER_DEFINED = (
    1024,
    1025,
    2048,
    3072,
    32767,
)
_NUMBER_MODES = ("L", "I", "F", "I;16", "I;16L", "I;16B", "I;16N")
_SIGNED, _GREY_OR_RGB = 2, (1, 2)
_HUGE_PIXELS = 2**28
_TURNED = "turned by its orientation"


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Without Pillow's limit on pixels, for which `check_memory` stands in."""
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        # Given a stream, Pillow maps no file, which could be cut short under it.
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            yield Image.open(stream)
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def image_kind(path: Path) -> str | None:
    """Which of "picture" and "geotiff" the file is, or None if Pillow would not read it rightly."""
    try:
        with _opened(path) as image:
            if image.format != "TIFF":
                return "picture"
            tags = image.tag_v2
            bits = tags.get(TiffImagePlugin.BITSPERSAMPLE, (1,))[0]
            signed = tags.get(TiffImagePlugin.SAMPLEFORMAT, (1,))[0] == _SIGNED
            samples = tags.get(TiffImagePlugin.SAMPLESPERPIXEL, 1)
            # Pillow drops the sign of a byte, gives one to 32 bits, and drops unnamed bands.
            wrong_sign = (bits == 8 and signed) or (image.mode == "I" and not signed)
            if wrong_sign or (samples > len(image.getbands()) and image.mode != "RGB"):
                return None
            is_raster = (
                _GEOTIFF_TAGS & set(tags) or _has_sidecar(path) or _packing(tags) != AS_STORED
            )
            # A huge TIFF is better read in pieces, where that gives the same pixels.
            is_plain = tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION) in _GREY_OR_RGB
            is_plain &= tags.get(ExifTags.Base.Orientation, 1) == 1
            is_huge = image.width * image.height > _HUGE_PIXELS
            return "geotiff" if is_raster or (is_plain and is_huge) else "picture"
    except (OSError, ValueError, SyntaxError):
        return None


def _has_sidecar(path: Path) -> bool:
    """Some programs put the no-data value there."""
    return path.with_name(f"{path.name}.aux.xml").exists()


def open_picture(path: Path, sites: int | None) -> Map:
    """Its values are greys, a palette's indices, or colours. Transparent pixels have no data."""
    image = _decoded(path, sites)
    lossy = image.format in ("JPEG", "MPO")
    if image.mode == "P":
        palette = np.zeros((256, 3), np.uint8)
        colours = np.array(image.getpalette("RGB")).reshape(-1, 3)
        palette[: len(colours)] = colours
        shading = Shading(palette=colour_codes(*palette.T))
    elif image.mode in (*_NUMBER_MODES, "1", "LA"):
        shading = Shading(white=65535 if image.mode.startswith("I;16") else 255, lossy=lossy)
    else:
        shading = Shading(colours=any(map(_has_colour, _strips(image))), lossy=lossy)
    found = _masked(path, image, lambda strip: _block(strip, shading))
    # A world file places the pixels as they are stored.
    place = None if _TURNED in image.info else _world_file(path)
    return replace(found, shading=shading, georeference=place)


def open_simple_geotiff(path: Path, sites: int | None) -> Map | None:
    """For when rasterio is missing. None unless it has one band, and its top is the north."""
    with _opened(path) as image:
        tags = dict(image.tag_v2)
        simple = image.mode in (*_NUMBER_MODES, "P") and _TRANSFORMATION not in tags
        # Pillow stretches fewer bits to 8, and inverts where 0 is white.
        simple &= tags[TiffImagePlugin.BITSPERSAMPLE][0] >= 8
        simple &= tags.get(TiffImagePlugin.PHOTOMETRIC_INTERPRETATION) != 0
        # It also swaps the bytes of compressed big-endian numbers twice.
        simple &= image.tag_v2.prefix == b"II"
        try:
            image.seek(image.n_frames - 1)
        except SyntaxError:  # A page that Pillow does not know, such as GDAL's mask.
            simple = False
    if not simple or _has_sidecar(path) or min(tags.get(_PIXEL_SCALE, (1, 1))[:2]) < 0:
        return None
    try:
        image = _decoded(path, sites)
    except MapError:
        return None
    no_data = float(tags[_GDAL_NO_DATA]) if _GDAL_NO_DATA in tags else None
    packing = _packing(tags)

    def block(strip: Image.Image) -> Block:
        stored = Block.of(np.asarray(strip), no_data)
        return Block(packing.unpacked(stored.values), stored.no_data)

    found, place = _masked(path, image, block), _tagged_place(tags) or _world_file(path)
    return replace(found, is_greyscale=image.mode != "P", georeference=place, packing=packing)


def _packing(tags: Any) -> Packing:
    items = re.findall(r'role="(scale|offset)">([^<]+)<', str(tags.get(_GDAL_METADATA, "")))
    return Packing(**{role: float(text) for role, text in items})


def _tagged_place(tags: dict[int, Any]) -> Georeference | None:
    if _PIXEL_SCALE not in tags or len(tags.get(_TIE_POINTS, ())) != 6:
        return None
    (width, height), (column, row, _, x, y, _) = tags[_PIXEL_SCALE][:2], tags[_TIE_POINTS]
    entries = tags.get(_GEO_KEYS, ())
    keys = dict(zip(entries[4::4], entries[7::4], strict=False))
    half = 0.5 * (keys.get(_RASTER_KEY) == 2)  # The tie point is then a cell's middle.
    in_degrees = keys.get(_MODEL_KEY) == 2
    code = keys.get(_GEOGRAPHIC_KEY if in_degrees else _PROJECTED_KEY, _USER_DEFINED)
    transform = width, 0, x - (column + half) * width, 0, -height, y + (row + half) * height
    return Georeference(transform, f"EPSG:{code}" * (code != _USER_DEFINED), in_degrees)


def _world_file(path: Path) -> Georeference | None:
    suffixes = f"{path.suffix[:2]}{path.suffix[-1:]}w", f"{path.suffix}w", ".wld"
    if file := beside(path, *(path.stem + suffix.lower() for suffix in suffixes)):
        with contextlib.suppress(ValueError):
            a, d, b, e, x, y = map(float, file.read_text().replace(",", ".").split())
            return placed(path, (a, b, x - (a + b) / 2, d, e, y - (d + e) / 2))
    return None


def _masked(path: Path, image: Image.Image, block: Callable[[Image.Image], Block]) -> Map:
    """The map of `block(strip)`, less what a mask beside the file leaves out."""
    found = Map(image.size[::-1], lambda: map(block, _strips(image)))
    if not (file := mask_file(path)):
        return found
    try:
        mask = _decoded(file, image.width * image.height).convert("L")
    except (OSError, ValueError):
        mask = None
    if not mask or mask.size != image.size:
        return replace(found, doubt=NO_MASK.format(file.name))

    def blocks() -> Iterator[Block]:
        for (values, no_data), strip in zip(found.blocks(), _strips(mask), strict=True):
            yield Block(values, no_data | (np.asarray(strip) == 0))

    return replace(found, blocks=blocks)


def _decoded(path: Path, sites: int | None) -> Image.Image:
    with _opened(path) as image:
        # Only decoding tells whether a PNG is turned, so the sides may be either way round.
        if sites not in (None, image.width * image.height):
            raise WrongShape(image.size[::-1])
        pixel_bytes = 1 if image.mode in ("1", "L", "P") else 4
        check_memory(2 * pixel_bytes * image.width * image.height)
        try:
            image.load()
            if image.getexif().get(ExifTags.Base.Orientation, 1) != 1:
                ImageOps.exif_transpose(image, in_place=True)
                image.info[_TURNED] = True
        except (OSError, ValueError, SyntaxError, EOFError) as error:
            raise MapError(f"is a damaged image: {error}") from None
        return image


def _strips(image: Image.Image) -> Iterator[Image.Image]:
    for first, end in row_ranges(image.size[::-1]):
        yield image.crop((0, first, image.width, end))


def _has_colour(strip: Image.Image) -> bool:
    pixels = np.asarray(strip.convert("RGBA"))
    return bool(((pixels[..., 1:3] != pixels[..., :1]).any(-1) & (pixels[..., 3] > 127)).any())


def _block(strip: Image.Image, shading: Shading) -> Block:
    if strip.mode in _NUMBER_MODES:
        return Block.of(np.asarray(strip), strip.info.get("transparency"))
    if strip.mode == "1" and "transparency" not in strip.info:
        return Block.of(np.asarray(strip).astype(np.uint8) * np.uint8(255))
    red, green, blue, alpha = np.moveaxis(np.asarray(strip.convert("RGBA")), -1, 0)
    if strip.mode == "P":
        return Block(np.asarray(strip), alpha <= 127)
    return Block(colour_codes(red, green, blue) if shading.colours else red, alpha <= 127)
