import ast
import re
from pathlib import Path

import rdpatterns as rd

ROOT = Path(rd.__file__).parent
LAYERS = ["model", "space", "storage", "analysis", "dynamics", "solve", "studies", "plot", "cli"]


def test_a_folder_imports_only_from_those_above_it():
    for path in ROOT.glob("*/**/*.py"):
        parts = path.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or "").split(".")[0]
                assert target not in LAYERS[LAYERS.index(parts[0]) + 1 :], path


def test_the_stub_lists_the_public_names():
    assert set(re.findall(r" as (\w+)", (ROOT / "__init__.pyi").read_text())) == set(rd.__all__)
    assert all(getattr(rd, name) for name in rd.__all__)
