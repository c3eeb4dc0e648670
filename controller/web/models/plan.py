"""The plan, step by step."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from controller.logic.plan.summary import PlanStatus
from controller.web.models.station import Span


class PlannedGroup(BaseModel):
    tank: str = Field(description="The one whose level it holds.")
    flow: list[float]
    machines: dict[str, list[float]] = Field(
        description="Each one's frequency in Hz; 0 while it stands. An equal one may stand in."
    )


class PlannedTank(BaseModel):
    level: list[float] = Field(description="At each edge.")
    range: Span = Field(description="What the plan aims to stay within.")
    limits: Span = Field(description="The tank's own `min_level` and `max_level`.")


class Load(BaseModel):
    """A forecast, and the band that holds the truth four times in five."""

    kind: Literal["demand", "inflow"]
    tanks: list[str] = Field(description="Those that share it.")
    groups: list[str] = Field(description="Those that pump into their pipework, or out of it.")
    mean: list[float]
    low: list[float]
    high: list[float]


class Schedule(BaseModel):
    """Steps differ in length. Each list has a value for each step, unless it says otherwise."""

    edges: list[datetime] = Field(description="The start of each step, and the end of the last.")
    groups: dict[str, PlannedGroup]
    tanks: dict[str, PlannedTank]
    loads: dict[str, Load] = Field(description="By the first of their tanks.")
    power: list[float] = Field(description="Of the planned machines.")
    price: list[float] | None = Field(description="Per J. Null without a tariff.")
    price_guessed: list[bool] = Field(description="A fallback stands in for the price.")
    energy: float = Field(description="Of all steps, in J.")
    cost: float | None = Field(description="Of all steps, with `demand_cost`. Null likewise.")
    demand_cost: float | None = Field(description="Its share of the charge on a higher peak.")
    currency: str | None
    misses: list[str] = Field(description="A sentence for each aim that it cannot quite meet.")
    obstacle: str | None = Field(description="The limit that it breaks. It is then not followed.")


class Plan(BaseModel):
    time: datetime | None = Field(description="Of the cycle. Null before the first.")
    status: PlanStatus | None = Field(
        description="Null for a station that does not plan, and before the first cycle."
    )
    why_not: str | None = Field(description="Why no plan is in charge, to follow a colon.")
    schedule: Schedule | None = Field(description="The one in charge, or else the newest, if any.")
