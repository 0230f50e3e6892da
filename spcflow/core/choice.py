"""A chart that is not one yet: the design replaces it with the winner of a comparison."""

from typing import Self

from pydantic import Field, model_validator

from spcflow.core.chart import Chart, Scorer
from spcflow.core.errors import DesignError
from spcflow.core.points import Sides
from spcflow.core.process import Setting


class Choice(Chart):
    """Stands for the best of the installed charts."""

    sides: Sides = Field("both", description="The directions in which to signal.")

    @model_validator(mode="after")
    def _has_no_limit(self) -> Self:
        if self.limit is not None:
            raise ValueError("a limit has no meaning until the chart is chosen; set 'design.arl0' instead")
        return self

    def bind(self, setting: Setting) -> Scorer:
        raise DesignError(f"'{self.name}' stands for a whole chart", cure="Name a chart here.")
