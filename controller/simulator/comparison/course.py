"""How flow, power, cost and levels went, in a size that does not grow with the period."""

from dataclasses import dataclass, field

MOST_STRETCHES = 1000

Points = list[tuple[float, float]]  # UTC, and a value


@dataclass
class Course:
    edges: list[float]  # UTC
    costs: list[float] = field(default_factory=lambda: [0.0])  # so far, at each edge
    flows: list[float] = field(default_factory=list)  # means between the edges
    powers: list[float] = field(default_factory=list)
    levels: dict[str, Points] = field(default_factory=dict)  # with each stretch's extremes
