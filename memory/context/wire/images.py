"""Putting stored images into a request, or a note where one cannot go."""

from memory.blobs import BlobError, Blobs
from schemas.transcript import Block
from schemas.wire import Wire

IMAGE_TOKENS = 1_600
"""A picture of about 1.2 megapixels."""
BLIND = "[An image is left out here, because this model cannot see images. Say so if it matters.]"
_GONE = "[An image is left out here, because it is no longer stored.]"
_CROWDED = "[An earlier image is left out here, to keep the request within the provider's limits.]"
_MOST_IMAGES = 20
_MOST_BYTES = 18_000_000


def with_images(messages: list[Block], wire: Wire, blobs: Blobs) -> list[Block]:
    """Where not all of them fit, the newest stay."""
    images, size = 0, 0

    def filled(block: Block) -> Block:
        nonlocal images, size
        if block["type"] == "tool_result" and isinstance(block.get("content"), list):
            return {**block, "content": backwards(block["content"])}
        if block["type"] != "image" or block["source"]["type"] != "blob":
            return block
        if "blind" in wire.quirks:
            return _note(block, BLIND)
        try:
            data = blobs.get(block["source"]["blob"])
        except BlobError:
            return _note(block, _GONE)
        images, size = images + 1, size + len(data)
        if images > _MOST_IMAGES or size > _MOST_BYTES:
            return _note(block, _CROWDED)
        source = {"type": "base64", "media_type": block["source"]["media_type"], "data": data}
        return {**block, "source": source}

    def backwards(blocks: list[Block]) -> list[Block]:
        return [filled(block) for block in reversed(blocks)][::-1]

    return [{**turn, "content": backwards(turn["content"])} for turn in reversed(messages)][::-1]


def _note(image: Block, text: str) -> Block:
    return {"type": "text", "text": text} | {key: image[key] for key in image.keys() & {"cache_control"}}
