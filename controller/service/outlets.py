"""Everything that hears of a station's cycles."""

from controller.field.mqtt.bridge import mqtt_outlets
from controller.history.keeper import Keeper
from controller.notify.webhook import webhook_outlets
from controller.service.price_feed import price_feeds
from controller.supervision.outlet import Outlet
from controller.web.snapshot import Board


def connect(board: Board, keeper: Keeper) -> list[Outlet]:
    """Make the station's outlets, and give its board the history to read."""
    station, simulated = board.station, board.simulated
    history = keeper.outlets(station, board.id)
    board.archive = keeper.archive(board.id)
    prices = keeper.folder / "state" / f"{board.id}.prices.json"
    return [
        *history,
        *mqtt_outlets(station, board.id, board.desk, simulated=simulated),
        *webhook_outlets(station, board.id, simulated=simulated),
        *price_feeds(station, prices, simulated=simulated),
    ]
