"""What the charts of whitened rows share."""

import numpy as np

from spcflow.core.errors import DesignError
from spcflow.core.joint_chart import JointScorer
from spcflow.core.joint_process import JointProcess
from spcflow.core.points import Input


class WhitenedScorer(JointScorer):
    """Reads whitened residuals or observations."""

    def __init__(self, process: JointProcess, input: Input) -> None:
        self.input, self.process = input, process
        if input == "observations" and process.rows is not None and process.rows <= process.tags + 2:
            raise DesignError(
                f"a chart of the observations of {process.tags} tags needs a baseline of more rows than that",
                cure="Take a longer baseline, or chart the residuals.",
            )
        self.is_white = process.independent or input == "residuals"
        """Whether the rows that it reads are independent in control."""
        self.dimension = process.rank if process.independent or input == "observations" else process.tags
        self.is_textbook = self.is_white and not np.any(process.beats > 1)
        """Whether every row is white and whole, as the integral equations assume."""

    def knows(self, distance: float) -> bool:
        """Whether the equations hold. A step in autocorrelated data fades from the residuals."""
        return self.is_textbook and (not distance or self.process.independent)
