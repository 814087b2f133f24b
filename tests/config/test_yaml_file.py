import pytest

from xedm.config.yaml_file import load_yaml, parse_yaml
from xedm.errors import XedmError

VALUES = {"1e-28": 1e-28, "-1E5": -1e5, "−2": -2, "+1": 1, "1.": 1.0, "TRUE": True, "": None}
VALUES |= {"'5'": "5", "!!str 5": "5"}
VALUES |= {text: text for text in ("007", "no", "12:30", "0x1F", "1_000", "2018-07-01", "1,5")}


@pytest.mark.parametrize("text", VALUES)
def test_values_keep_their_meaning(text):
    value = parse_yaml(f"key: {text}", "config")["key"]
    assert (value, type(value)) == (VALUES[text], type(VALUES[text]))


def test_keys_stay_text():
    assert list(parse_yaml("{2018: a, 007: b, 1.50: c, true: d}", "")) == [
        "2018",
        "007",
        "1.50",
        "true",
    ]


def test_anchors_and_merges():
    text = "a: &a {x: 1, y: 2}\nb: &b {x: 5, z: 6}\nc: {y: 3, <<: [*a, *b]}\nd: *a"
    content = parse_yaml(text, "")
    assert (content["c"], content["d"]) == ({"x": 1, "y": 3, "z": 6}, {"x": 1, "y": 2})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.yaml").write_bytes(
        "runs: Läufe.csv\r\nfit:\r\n\xa0\xa0a: 1\r\n".encode(encoding)
    )
    assert load_yaml(tmp_path / "a.yaml") == {"runs": "Läufe.csv", "fit": {"a": 1}}


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(35))
FAULTY = {
    "line 3: duplicate key 'a', also on line 2": "fit:\n  a: 1\n  'a': 2",
    "line 2.*not tabs": "fit:\n\ta: 1",
    "backslash": r'runs: "C:\Users\runs.csv"',
    "tag .* is not supported": "a: !!python/object/apply:len [[]]",
    "aliases expand": BOMB,
    "refer to itself": "a: &a [*a]",
    "nested deeper": "[" * 5000,
    "limit of 1 MiB": "#" * (2 << 20),
    "key: value": "runs:runs.csv",
    "control character": "a: \x07",
}


@pytest.mark.parametrize("message", FAULTY)
def test_faulty_yaml_is_refused(tmp_path, message):
    (tmp_path / "a.yaml").write_text(FAULTY[message])
    with pytest.raises(XedmError, match=rf"a\.yaml.*{message}"):
        load_yaml(tmp_path / "a.yaml")
