import pytest

import rdpatterns as rd
from rdpatterns.errors import Notice
from rdpatterns.space.shapes.reading.links import read_links


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "net.csv").write_bytes(text.encode())
        return read_links(path)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "a,b,1.5\nb,c,2",
        "a b 1.5\nb  c 2",
        '\ufeffSource;Target;Weight\r\n"a";"b";1,5\r\nb;c;2\r\n;;\r\n',
        "My network, 2024\n\nweight,to,from\n1.5,b,a\n2,c,b",
        ",source,target,Type,weight\n0,a,b,Undirected,1.5\n1,b,c,Undirected,2",
        "this\tthat\tflow\na\tb\t1.5\nb\tc\t2",
    ],
)
def test_forms_of_a_list(read, text):
    assert read(text) == [("a", "b", 1.5), ("b", "c", 2)]


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("0,1\n1,2", [(0, 1, 1), (1, 2, 1)]),
        ("0,1,1\n1,2,1\n2,0,3", [(0, 1, 1), (1, 2, 1), (2, 0, 3)]),
        ("a,b,1\nb,c,1\nc,a,3", [("a", "b", 1), ("b", "c", 1), ("c", "a", 3)]),
        ("u,v\nv,w", [("u", "v", 1), ("v", "w", 1)]),
        ("from,to\n01,02", [("01", "02", 1)]),
        ("0.00e+00 1.00e+00 5.00e-01", [(0, 1, 0.5)]),
        ('"Bonn, West",NA', [("Bonn, West", "NA", 1)]),
    ],
)
def test_names(read, text, links):
    assert read(text) == links


def test_a_possible_header_is_announced(read):
    with pytest.warns(Notice, match="pond,lake"):
        assert len(read("pond,lake\na,b\nb,c")) == 3


def test_a_weight_by_another_name_is_announced(read):
    with pytest.warns(Notice, match="distance"):
        assert read("from,to,distance\na,b,3") == [("a", "b", 3)]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("0,1,2\n1,0,0.5\n2,0.5,0", None),
        (",a,b,c\na,0,1,2\nb,1,0,0.5\nc,2,0.5,0", ["a", "b", "c"]),
        ("town;c;b;a\na;2;1;0\nb;0,5;0;1\nc;0;0,5;2", ["a", "b", "c"]),
        ("a b c\na 0 1 2\nb 1 0 0.5\nc 2 0.5 0", ["a", "b", "c"]),
        ("a,b,c\n0,1,2\n1,0,0.5\n2,0.5,0", ["a", "b", "c"]),
        (",A,B,C\na,0,1,2\nb,1,0,0.5\nc,2,0.5,0", ["a", "b", "c"]),
        ("a,0,1,2\nb,1,0,0.5\nc,2,0.5,0", ["a", "b", "c"]),
        (",0,1,2\n0,0,1,2\n1,1,0,0.5\n2,2,0.5,0", [0, 1, 2]),
    ],
)
def test_forms_of_a_matrix(read, text, names):
    matrix, found = read(text)
    assert (matrix.tolist(), found) == ([[0, 1, 2], [1, 0, 0.5], [2, 0.5, 0]], names)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("source,target", "no links"),
        ("a,b,1\nb,c,x", "Line 2: 'x'"),
        ("a,b,1\n\nb,c", "Line 3: a weight is missing"),
        ("a,b\nb,c\nc,d\nd", "Line 4 names fewer"),
        ("0.5,0,1\n1.5,1,2", "Line 1: '0.5' cannot name"),
        ("0,1,1,0\n1,0,1,1\n1,1,0,1", "Line 1 has 4 values"),
        (",a,b\na,0,1\nx,1,0", "Line 3: 'x' is not among"),
        (",a,b,c\na,x,1,1\nb,1,0,1\nc,1,1,0", "Line 2: 'x' is not a finite"),
        ("0,1\n2,0", "links or a matrix"),
        ("from,to,cars,trains\na,b,1,2", "may each be the weight"),
    ],
)
def test_errors(read, text, words):
    with pytest.raises(rd.Error, match=f"net.csv.*{words}"):
        read(text)
