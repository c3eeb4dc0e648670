"""Hears the messages of one topic, for as long as the service runs."""

import asyncio
import secrets
from collections.abc import Callable

from controller.field.mqtt.apart import Apart
from controller.field.mqtt.client import Client, LinkError
from controller.field.mqtt.connection import Connection
from controller.field.mqtt.credentials import Credentials
from controller.station.broker import Broker


async def listen(
    broker: Broker,
    login: Credentials,
    topic: str,
    receive: Callable[[bytes], None],
    link: Callable[[str], None],
) -> None:
    """Until cancelled. `link` is told why the link is down, or "". Both calls come on a thread."""

    async def serve(client: Client) -> None:
        if await client.listen([topic], 1, as_published=False):
            raise LinkError(f"the broker refuses a subscription to {topic}")
        link("")
        while True:
            await asyncio.sleep(broker.keepalive)
            await client.prove_current()

    connection = Connection(
        broker=broker,
        credentials=login,
        client_id=broker.client_id or f"pumphouse{secrets.token_hex(7)}",
        serve=serve,
        receive=lambda message: receive(message.payload),
        down=link,
    )
    apart = Apart("mqtt listener", connection.keep())
    try:
        await apart.ended()
    finally:
        await apart.stop()
