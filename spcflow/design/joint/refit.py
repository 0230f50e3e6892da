"""A new plan for a joint monitor that adapts."""

from dataclasses import dataclass, replace

import numpy as np

from spcflow.core.engine import Target
from spcflow.design.adapting.refit import Refit, RefitRequest
from spcflow.design.joint.pipeline import plan_joint


@dataclass(frozen=True)
class JointRefitRequest(RefitRequest):
    """The whole design is made again from the history, so tags may join or leave the model."""

    def answer(self) -> Refit:
        assert self.plan.adaptation is not None
        plan = plan_joint(self.spec, self.history, Target(self.plan.adaptation.arl)).plan
        return Refit(replace(plan, sampling=self.plan.sampling), {}, np.empty(0))
