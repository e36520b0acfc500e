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
        f"```toml\n{CLEAN}```",
        f"Here is the file:\n\n~~~\n{CLEAN}~~~\n\nRun it.\n",
        CLEAN.replace("Tunubalá’s model", "捕食者のモデル、表").encode("cp932"),
    ],
    ids=range(13),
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


@pytest.mark.parametrize("code", ["cp932", "euc-jp", "gbk"])
def test_text_in_another_encoding_is_not_garbled(here, code):
    with pytest.raises(rd.Error, match=r"cp932.*Save it as UTF-8"):
        load(here, 'title = "捕食者の表"\nmodel = "allee"'.encode(code))
    with pytest.warns(rd.Notice, match="read as Windows-1252"):
        assert load(here, 'title = "Größe"\nmodel = "allee"'.encode("cp1252")).title == "Größe"


def test_a_stray_byte_does_not_garble_the_rest(here):
    with pytest.warns(rd.Notice, match="not UTF-8"):
        file = load(here, 'title = "Größe"\nmodel = "allee" # caf'.encode() + b"\xe9")
    assert file.title == "Größe"


def test_markdown_loses_no_setting_and_keeps_the_line_numbers(here):
    for text in (f"```\n{CLEAN}```\nseed = 3", f"```\n{CLEAN}", f"```\n{CLEAN}```\n" * 2):
        with pytest.raises(rd.Error, match="Markdown code fences"):
            load(here, text)
    with pytest.raises(rd.Error, match="line 5"):
        load(here, f"```\n{CLEAN.replace('0.3', '0,3')}```")


def test_settings_from_the_command_line(here):
    changes = ["s=3", "α = 1,5", "END=5", "box.cells=32,4", "initial.u=1 + x", "diffusion.v=2"]
    file = load(here, CLEAN).with_settings(changes)
    assert (file.model.parameters["s"], file.model.parameters["alpha"]) == (3, 1.5)
    assert (file.box.cells, file.model.diffusivities[1]) == ((32, 4), 2)
    assert file.options == {"end": "5", "save_every": 10, "initial": {"u": "1 + x"}}
    with pytest.raises(rd.Error, match="Did you mean 'gamma'"):
        file.with_settings(["gama=1"])
