import numpy as np

from spcflow.core.batch import BatchBuilder, coalesced
from tests.monitor.rig import wide


def test_only_neighbours_of_one_layout_are_joined():
    builder = BatchBuilder()
    builder.add(4, {"x": 4})
    long = builder.build()
    parts = [wide([1], {"lot": ["a"]}, x=[1]), wide([], x=[]), wide([2, 3], {"lot": [None, "b"]}, x=[2, 3])]
    joined, *rest = coalesced([*parts, long, long, wide([5], x=[5]), wide(x=[6]), wide(y=[7])])
    np.testing.assert_array_equal([joined.values[0], joined.times], [[1, 2, 3], [1, 2, 3]])
    assert joined.labels["lot"].tolist() == ["a", None, "b"]
    assert [batch.values.item() for batch in rest] == [4, 4, 5, 6, 7]
