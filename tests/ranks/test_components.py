import numpy as np
import pytest

from passivemor.ranks import components
from passivemor.ranks.components import Components


def lowest_by_flooding(count, edges):
    label = np.arange(count)
    while not np.array_equal(label[edges[0]], label[edges[1]]):
        np.minimum.at(label, edges[0], label[edges[1]])
        np.minimum.at(label, edges[1], label[edges[0]])
    return label


@pytest.mark.parametrize("most_interpreted", [0, 10**6], ids=["SciPy", "union-find"])
@pytest.mark.parametrize("seed", range(5))
def test_each_vertex_gets_the_lowest_that_it_reaches_without_the_skipped_one(monkeypatch, most_interpreted, seed):
    monkeypatch.setattr(components, "MOST_INTERPRETED_EDGES", most_interpreted)
    edges = np.random.default_rng(seed).integers(60, size=(2, 50))
    found = Components.alone(60)
    for half in np.split(edges, 2, axis=1):
        found.join(*half, skipped=7)
    np.testing.assert_array_equal(found.label, lowest_by_flooding(60, edges[:, (edges != 7).all(axis=0)]))
