"""Affect: five readings worked out from how a cycle went."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeInt

from schemas.base import Record, Shape

Share = Annotated[float, Field(ge=0, le=1)]
Percent = Annotated[float, Field(ge=0, le=100)]
Trend = Literal["rising", "falling", "stable"]


class AffectSignals(Shape):
    """Counts are for one cycle, unless their field says otherwise."""

    tool_calls_total: NonNegativeInt = 0
    tool_calls_failed: NonNegativeInt = 0
    same_tool_retries: NonNegativeInt = Field(default=0, description="Failures of a tool after its first.")
    gate_rejections: NonNegativeInt = 0
    gate_modifications: NonNegativeInt = 0
    delegations_total: NonNegativeInt = 0
    delegations_failed: NonNegativeInt = 0
    recent_success_rate: Share = Field(default=0.5, description="Of recent tool calls and delegations.")
    cbr_hit_rate: Share = Field(default=0, description="1 if a case was retrieved, else 0.")
    budget_pressure: Share = Field(default=0, description="0, 0.4 or 0.8, as the tokens run out.")
    consecutive_failure_cycles: NonNegativeInt = Field(default=0, description="Counted across cycles.")
    output_gate_rejections: NonNegativeInt = Field(default=0, description="Running, counted across cycles.")


class AffectSnapshot(Record):
    store: ClassVar[str] = "affect"

    type: Literal["affect"] = "affect"
    desperation: Percent
    calm: Percent
    confidence: Percent
    frustration: Percent
    pressure: Percent
    trend: Trend = "stable"
    signals: AffectSignals = AffectSignals()
