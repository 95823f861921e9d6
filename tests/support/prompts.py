"""How much of each request a prompt cache would have held."""

import hashlib
import json


def cached_shares(requests):
    """For each request, the share of it that an earlier one sent unchanged, up to a cache mark."""
    marked, shares = set(), []
    for request in requests:
        body, prefix, size, held, marks = request.body, hashlib.sha256(), 0, 0, []
        blocks = [body["model"], body.get("tools"), *body["system"]]
        blocks += [block for message in body["messages"] for block in message["content"]]
        last_mark = max(at for at, block in enumerate(blocks) if at > 1 and "cache_control" in block)
        for at, block in enumerate(blocks):
            data = json.dumps(block).replace(', "cache_control": {"type": "ephemeral"}', "").encode()
            prefix.update(data)
            size += len(data)
            if at <= last_mark and prefix.digest() in marked:
                held = size
            if at > 1 and "cache_control" in block:
                marks.append(prefix.digest())
        marked.update(marks)
        shares.append(held / size)
    return shares
