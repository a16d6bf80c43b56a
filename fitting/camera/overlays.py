"""What is laid over a picture after its blur, and so is sharp: a timestamp, a caption, the border of a print."""

import numpy as np
from PIL import Image, ImageDraw

from . import scenes


def added(random, *pictures):
    """The same overlay on each of some (rows, columns, channels) pictures."""
    side = len(pictures[0])
    layer = Image.new("LA", (side, side))
    draw = ImageDraw.Draw(layer)
    if random.random() < 0.3:
        width = int(random.integers(2, side // 10))
        draw.rectangle((0, 0, side - 1, side - 1), outline=(int(random.choice([10, 235, 255])), 255), width=width)
    else:
        height, tone = int(random.uniform(9, max(12, side / 8))), int(random.choice([0, 255, 255]))
        place = random.uniform(0, side / 2), random.uniform(0, side - height)
        text = scenes.words(random, 3) if random.random() < 0.6 else f"{random.integers(10**10):_}".replace("_", ":")
        outline = {"stroke_width": int(random.integers(3)), "stroke_fill": (255 - tone, 255)}
        draw.text(place, text, (tone, 255), scenes.font(random.choice(scenes.FONTS), height), **outline)
    tone, cover = np.split(np.asarray(layer) / np.float32(255), 2, axis=2)
    return [picture + cover * (tone - picture) for picture in pictures]
