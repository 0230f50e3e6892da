"""A joint monitor's plan, by the types that only such a plan has."""

from spcflow.core.joint_chart import JointScorer
from spcflow.core.joint_process import JointModel, JointProcess
from spcflow.design.plan import Plan


def parts_of(plan: Plan) -> tuple[JointModel, JointProcess, JointScorer]:
    """Those of a joint monitor's plan."""
    model, process, scorer = plan.model, plan.setting.process, plan.scorer
    assert isinstance(model, JointModel)
    assert isinstance(process, JointProcess)
    assert isinstance(scorer, JointScorer)
    return model, process, scorer
