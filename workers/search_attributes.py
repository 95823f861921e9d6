"""Registering the attributes by which cycles are found in Temporal's web UI."""

import asyncio
import contextlib
import logging
from datetime import timedelta

from temporalio.api.enums.v1 import IndexedValueType
from temporalio.api.operatorservice.v1 import AddSearchAttributesRequest
from temporalio.client import Client
from temporalio.service import RPCError

from workflows.search import KEYS

log = logging.getLogger(__name__)

_PATIENCE = timedelta(seconds=10)


async def register(client: Client) -> bool:
    """Whether cycles may carry them. A workflow that sets an unknown one is stuck for good."""
    names = [key.name for key in KEYS]
    if await _known(client):
        return True
    keywords = dict.fromkeys(names, IndexedValueType.INDEXED_VALUE_TYPE_KEYWORD)
    try:
        request = AddSearchAttributesRequest(namespace=client.namespace, search_attributes=keywords)
        await client.operator_service.add_search_attributes(request, timeout=_PATIENCE)
    except RPCError as error:
        log.warning(
            "Cycles will not be searchable in Temporal (%s). Add %s to the namespace as Keyword attributes.",
            error,
            ", ".join(names),
        )
        return False
    # The server learns of them when it next reads its namespaces.
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE.total_seconds()):
            while not await _known(client):
                await asyncio.sleep(0.2)
    return True


async def _known(client: Client) -> bool:
    try:
        await client.count_workflows(" AND ".join(f"{key.name} = 'x'" for key in KEYS), rpc_timeout=_PATIENCE)
    except RPCError:
        return False
    return True
