import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import rdpatterns as rd

WEIGHTS = np.array([[0, 1, 0], [1, 0, 0.5], [0, 0.5, 0]])


@pytest.mark.parametrize(
    "links",
    [
        [(0, 1, 1.0), (1, 2, 0.5)],
        [(2, 1, 0.5), (1, 2, 0.5), (1, 0), (1, 1, 9)],
        np.array([[0, 1, 1.0], [1, 2, 0.5]]),
        WEIGHTS,
        WEIGHTS.tolist(),
        sparse.csr_array(WEIGHTS),
        nx.from_numpy_array(WEIGHTS),
    ],
)
def test_every_form_gives_the_graph_laplacian(links):
    network = rd.Network(links)
    np.testing.assert_array_equal(network.laplacian().toarray(), WEIGHTS - np.diag(WEIGHTS.sum(1)))
    assert network.names.tolist() == [0, 1, 2] and not network.directed


def test_a_file_a_directed_graph_and_a_list_agree(tmp_path):
    links = [("Åland", "b", 2.0), ("b", "c", 0.5)]
    (path := tmp_path / "n.csv").write_text("from,to,weight\nÅland,b,2\nb,c,0.5\n", "utf-8")
    (graph := nx.DiGraph()).add_weighted_edges_from(links)
    for network in (rd.Network(links, True), rd.Network(graph), rd.Network(path, True)):
        assert network.names.tolist() == ["Åland", "b", "c"]
        assert network.laplacian().toarray().tolist() == [[-2, 0, 0], [2, -0.5, 0], [0, 0.5, 0]]


def test_a_scale_free_network_has_hubs_and_repeats():
    first, second = (rd.Network.scale_free(500, 3, seed=1) for _ in range(2))
    degrees = first.conductance.sum(1)
    assert (degrees.min(), (first.conductance != second.conductance).nnz) == (3, 0)
    assert degrees.max() > 40


@pytest.mark.parametrize(
    ("links", "options", "message"),
    [
        ([(0, 1), (1, 2, -1)], {}, "Link 1, from 1 to 2, has the negative weight -1"),
        (-WEIGHTS, {}, "from 0 to 1, has the negative weight"),
        ([("a", "b", float("nan"))], {}, "finite number"),
        ([("a", "b", 1), ("b", "a", 2)], {}, "set directed"),
        ([(0, 1, 1, 1)], {}, "Link 0 is"),
        ([], {}, "no link"),
        (7, {}, "A network is a list"),
        ([(1, "1")], {}, "Two nodes are called 1"),
        ([(0, 1)], {"nodes": [0, 2]}, "not in nodes"),
        ([(0, 1)], {"volumes": [1, 0]}, "node 1 has the volume 0"),
        ([(0, 1)], {"positions": {0: (0, 0)}}, "node 1 has none"),
        ([(0, 1)], {"boundary": "dirichlet"}, "no boundary"),
    ],
)
def test_mistakes(links, options, message):
    with pytest.raises(rd.Error, match=message):
        rd.Network(links, **options)
