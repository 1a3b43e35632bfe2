"""PNG, BMP, GIF, PGM and JPEG files."""

import warnings
from typing import IO

import numpy as np

from poresweep.errors import InputError
from poresweep.kernels.arrays import Array
from poresweep.sweep.limits import MOST_CELLS
from poresweep.sweep.readers.images.stored import StoredImage


def picture_images(stream: IO[bytes], file: str) -> list[StoredImage]:
    from PIL import Image, ImageSequence

    start = stream.read(26)
    stream.seek(0)
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            picture = Image.open(stream, formats=["PNG", "BMP", "GIF", "PPM", "JPEG"])
    except Image.DecompressionBombError:
        raise InputError(
            f"{file} has more pixels than the limit, {MOST_CELLS:,}; crop it"
        ) from None
    plane, bands = (picture.height, picture.width), len(picture.getbands())

    if (frames := getattr(picture, "n_frames", 1)) > 1:

        def animation() -> Array:
            return np.stack([np.asarray(f.convert("RGB")) for f in ImageSequence.Iterator(picture)])

        return [
            StoredImage((frames, *plane, 3), animation, axes="TYXS", are_slices=lambda planes: None)
        ]

    if picture.format == "PNG" and bands > 1 and start[24] == 16:
        # Pillow would keep only the higher 8 of these 16 bits.
        from imagecodecs import png_decode

        def deep() -> Array:
            stream.seek(0)
            return np.asarray(png_decode(stream.read()))

        return [StoredImage((*plane, {2: 3, 4: 2, 6: 4}[start[25]]), deep, axes="YXS")]

    def load() -> Array:
        values = np.asarray(picture)
        # Pillow's true is the byte 255, which NumPy's is not.
        return values.view(np.uint8) > 0 if values.dtype == bool else values

    is_lossy, is_rgb = picture.format == "JPEG", picture.mode != "CMYK"
    if bands > 1:
        return [StoredImage((*plane, bands), load, axes="YXS", is_rgb=is_rgb, is_lossy=is_lossy)]
    palette = None
    if picture.mode == "P" and picture.height * picture.width <= MOST_CELLS:
        palette = np.zeros((256, 3), np.uint8)
        colours = np.reshape(picture.getpalette() or [], (-1, 3))
        palette[: len(colours)] = colours
    return [StoredImage(plane, load, axes="YX", palette=palette, is_lossy=is_lossy)]
