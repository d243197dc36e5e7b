"""The public names of a checkout, with their arguments.

`python tests/package/names.py CHECKOUT` prints those of a release, as in `release_1.json`.
"""

import ast
import json
import sys
from pathlib import Path


def public_names(checkout):
    scripts = Path(checkout) / "scripts"
    found = {}
    for path in sorted(scripts.rglob("*.py")):
        module = ".".join(path.relative_to(scripts).with_suffix("").parts)
        found[module.removesuffix(".__init__")] = dict(_names(ast.parse(path.read_text()).body))
    return found


def _names(body, prefix=""):
    for node in body:
        if isinstance(node, ast.FunctionDef) and node.name == "__init__":
            yield prefix[:-1], _arguments(node, is_method=True)
        elif getattr(node, "name", "").startswith("_"):
            continue
        elif isinstance(node, ast.FunctionDef):
            is_property = any("property" in ast.unparse(mark) for mark in node.decorator_list)
            yield prefix + node.name, None if is_property else _arguments(node, bool(prefix))
        elif isinstance(node, ast.ClassDef):
            yield node.name, _fields(node)
            yield from _names(node.body, f"{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            for name in (n for target in targets for n in ast.walk(target)):
                if isinstance(name, ast.Name) and not name.id.startswith("_"):
                    yield prefix + name.id, None


def _arguments(function, is_method):
    """As in a signature, with `=` after those that have a default."""
    given = function.args
    first_optional = len(given.args) - len(given.defaults)
    words = [a.arg + "=" * (i >= first_optional) for i, a in enumerate(given.args)][is_method:]
    keywords = zip(given.kwonlyargs, given.kw_defaults, strict=True)
    return " ".join([*words, "*", *(a.arg + "=" * bool(default) for a, default in keywords)])


def _fields(node):
    marks = " ".join(map(ast.unparse, node.decorator_list))
    words = [n.target.id + "=" * bool(n.value) for n in node.body if isinstance(n, ast.AnnAssign)]
    if "dataclass" not in marks:
        return None
    return " ".join(["*", *words] if "kw_only" in marks else [*words, "*"])


if __name__ == "__main__":
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in public_names(sys.argv[1]).items()]
    print("{\n" + ",\n".join(lines) + "\n}")
