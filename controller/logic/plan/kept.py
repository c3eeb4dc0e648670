"""What of the plan layer outlasts a restart: the loads' history, and what was done today."""

import math
from collections import deque
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PositiveFloat

from controller.logic.plan.loads import KEPT
from controller.logic.plan.state import Planning, Today

_Numbers = Annotated[  # on one line, since there are thousands
    tuple[float, ...],
    BeforeValidator(lambda value: value.split() if isinstance(value, str) else value),
    PlainSerializer(lambda values: " ".join(f"{value:.4g}" for value in values)),
]


class LoadMemory(BaseModel):
    step: PositiveFloat
    side: int
    open_step: int
    values: _Numbers  # m3/s; nan where unknown


class PlanMemory(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    loads: dict[str, LoadMemory] = {}  # by zone
    midnights: tuple[float, float] | None = None
    lowest: dict[str, float] = {}
    highest: dict[str, float] = {}
    starts_before: dict[str, int] = {}
    whole: bool = True


def remember_plan(p: Planning) -> PlanMemory:
    today = p.today
    return PlanMemory(
        loads={
            name: LoadMemory(step=b.step, side=b.side, open_step=b.open_step, values=(*b.values,))
            for name, b in p.books.items()
            if b.open_step is not None
        },
        midnights=today.midnights if math.isfinite(today.midnights[0]) else None,
        lowest=today.lowest,
        highest=today.highest,
        starts_before=today.starts_before,
        whole=today.whole,
    )


def recall_plan(p: Planning, kept: PlanMemory) -> None:
    """A history that was kept in other steps is read at the middle of each new one."""
    if kept.midnights:
        p.today = Today(kept.midnights, kept.lowest, kept.highest, kept.starts_before, kept.whole)
    for name, book in p.books.items():
        if (load := kept.loads.get(name)) and load.side == book.side:
            ratio, first = load.step / book.step, load.open_step - len(load.values)
            book.open_step = math.floor(load.open_step * ratio)
            oldest = max(math.ceil(first * ratio), book.open_step - int(KEPT / book.step))
            values = (
                load.values[int((step + 0.5) / ratio) - first]
                for step in range(oldest, book.open_step)
            )
            book.values = deque(value if math.isfinite(value) else math.nan for value in values)
