"""YAML read as its writer means it.

PyYAML follows YAML 1.1, where `1e-28` is text, `010` is 8, `no` is false and `12:30` is 750, and
it lets the last of two equal keys win. So it only parses here; the values are built below.
"""

import re
from pathlib import Path
from typing import Any, NoReturn

import yaml

from xedm.config.text_file import read_text
from xedm.errors import XedmError

MAX_BYTES = 1 << 20
MAX_VALUES = 200_000
MAX_DEPTH = 40

_PLAIN = "plain"
_STANDARD = "tag:yaml.org,2002:"
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]{0,99})(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_HINTS = {
    "'\\t'": "Indent with blanks, not tabs.",
    "escape": "In double quotes a backslash is special: write the path with / instead.",
    "single document": "Remove the second `---`.",
    "mapping values": "Check the indentation, and put text that holds ': ' in quotes.",
}


def load_yaml(path: Path) -> dict[str, Any]:
    """Read a file of `key: value` lines. An empty file gives an empty mapping."""
    content = parse_yaml(read_text(path, MAX_BYTES), str(path))
    if not isinstance(content, dict | None):
        raise XedmError(
            f"{path}: must consist of `key: value` lines, with a blank after the colon."
        )
    return content or {}


def parse_yaml(text: str, name: str) -> Any:
    """Return the value of `text`, which messages call `name`. Keys are always text."""
    if len(text) > MAX_BYTES:
        raise XedmError(f"{name}: is larger than the limit of {MAX_BYTES >> 20} MiB.")
    # Text pasted from a web page or a PDF is indented with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+|:\xa0", lambda found: found[0].replace("\xa0", " "), text)
    try:
        root = yaml.compose(text, _Parser)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = ", ".join(filter(None, (error.context, error.problem)))
        hint = next((h for sign, h in _HINTS.items() if sign in problem), "Mend the YAML there.")
        raise XedmError(
            f"{name}, line {mark.line + 1 if mark else 1}: {problem}. {hint}"
        ) from error
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise XedmError(f"{name}, line {line}: holds a control character. Remove it.") from error
    return None if root is None else _Builder(name).value(root, 0)


class _Parser(yaml.BaseLoader):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        if kind is yaml.ScalarNode and implicit[0]:
            return _PLAIN
        return super().resolve(kind, value, implicit)

    def compose_node(self, parent: Any, index: Any) -> Any:
        if max(len(self.states), self.flow_level) > MAX_DEPTH:
            problem = f"nested deeper than the limit of {MAX_DEPTH} levels"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=self.get_mark())
        return super().compose_node(parent, index)


class _Builder:
    """Each use of an alias gets its own copy, and counts against the limit."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._values = 0

    def value(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            self._refuse(
                node,
                f"the aliases expand past the limit of {MAX_VALUES:,} values or {MAX_DEPTH} "
                "levels. Does one refer to itself?",
            )
        kind = node.tag.removeprefix(_STANDARD)
        if isinstance(node, yaml.MappingNode) and kind == "map":
            return self._mapping(node, depth + 1)
        if isinstance(node, yaml.SequenceNode) and kind == "seq":
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode) and kind == "str":
            return node.value
        if isinstance(node, yaml.ScalarNode) and kind in (_PLAIN, "int", "float", "bool", "null"):
            return _scalar(node.value)
        return self._refuse(node, f"the tag {node.tag} is not supported. Remove it.")

    def _mapping(self, node: yaml.Node, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                self._refuse(key, "a key must be a plain name.")
            if key.value in lines:
                self._refuse(
                    key, f"duplicate key {key.value!r}, also on line {lines[key.value]}. Keep one."
                )
            lines[key.value] = key.start_mark.line + 1
            value = self.value(item, depth)
            if (key.value, key.tag) != ("<<", _PLAIN):
                own[key.value] = value
                continue
            for source in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(source, dict):
                    self._refuse(key, "`<<` merges mappings only, as in `<<: *name`.")
                merged.update(source)
        return merged | own

    def _refuse(self, node: yaml.Node, problem: str) -> NoReturn:
        raise XedmError(f"{self._name}, line {node.start_mark.line + 1}: {problem}")


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = text.replace("−", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    return float(number) if _FLOAT.fullmatch(number) else text
