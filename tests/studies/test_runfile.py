import pytest

import rdpatterns as rd

CLEAN = """# Tunubalá’s model
model = "allee"
[parameters]
q = 0.3
[box]
size = ["16*pi", 20]
cells = [16, 8]
[run]
end = 200
save_every = 10
"""


def load(here, content):
    (here / "a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return rd.load_run("a.toml")


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("[box]", "[Box]").replace("save_every", "Save-Every"),
        CLEAN.replace("0.3", '"0,3"'),
        CLEAN.replace('"allee"', "“Allee”").replace(" = ", "\u00a0= "),
    ],
    ids=range(10),
)
def test_files_as_they_are_saved(here, content):
    assert load(here, content) == load(here, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cells", "boundry", "Did you mean 'boundary'"),
        ("[run]", "[runn]", "Did you mean 'run'"),
        ("q =", "qq =", "no parameter 'qq'"),
        ("0.3", "0,3", r"(?s)line 4.*decimals with a point"),
        ('"16*pi"', "16*pi", r"(?s)line 6.*in quotes"),
        ('model = "allee"', "", "Give either model"),
        ("end = 200", "end = 200\nEND = 3", "stands twice"),
        ("end = 200", "end = " + "[" * 10_000, "nest too deeply"),
    ],
    ids=range(8),
)
def test_mistakes_name_the_file_and_the_place(here, old, new, message):
    with pytest.raises(rd.Error, match=message) as caught:
        load(here, CLEAN.replace(old, new))
    assert str(caught.value).startswith("a.toml")


def test_settings_from_the_command_line(here):
    changes = ["s=3", "α = 1,5", "END=5", "box.cells=32,4", "initial.u=1 + x", "diffusion.v=2"]
    file = load(here, CLEAN).with_settings(changes)
    assert (file.model.parameters["s"], file.model.parameters["alpha"]) == (3, 1.5)
    assert (file.box.cells, file.model.diffusivities[1]) == ((32, 4), 2)
    assert file.options == {"end": "5", "save_every": 10, "initial": {"u": "1 + x"}}
    with pytest.raises(rd.Error, match="Did you mean 'gamma'"):
        file.with_settings(["gama=1"])
