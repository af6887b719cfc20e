"""Read the macros and the Python that calls them, without running either, and list the faults."""

import ast
import re
from dataclasses import dataclass

from jinja2 import Environment, nodes

WIDTH = 100
GLOBALS = {"numbered", "range", "zip", "caller"}
STRING_METHODS = {"split", "format", "replace", "join", "strip", "append", "update"}


@dataclass
class Call:
    place: str
    caller: str | None  # the macro that it stands in
    folder: str
    macro: str
    positional: int | None  # None if that cannot be told
    named: list[str]


class Macros:
    """`root` holds the folders `macros` and `surveydb`."""

    def __init__(self, root):
        self.root, self.defined, self.calls, self.faults = root, {}, [], []
        for path in sorted((root / "macros").rglob("*.sql")):
            self._read_macros(path)
        for path in sorted((root / "surveydb").rglob("*.py")):
            self._read_python(path)

    def _read_macros(self, path):
        title, text = path.relative_to(self.root).as_posix(), path.read_text("utf-8")
        tree, folder = Environment().parse(text), path.parent.name
        known = {m.name: f"{folder}.{path.stem}.{m.name}" for m in tree.find_all(nodes.Macro)}
        imported = {
            name: f"{line.template.value.removesuffix('.sql').replace('/', '.')}.{name}"
            for line in tree.find_all(nodes.FromImport)
            for name in line.names
        }
        unused = set(imported)
        for macro in tree.find_all(nodes.Macro):
            self.defined[known[macro.name]] = macro
            own = {name.name for name in macro.find_all(nodes.Name) if name.ctx != "load"}
            for call in macro.find_all(nodes.Call):
                place = f"{title}:{call.lineno}"
                if isinstance(call.node, nodes.Getattr) and call.node.attr in STRING_METHODS:
                    self.faults.append(f"{place}: builds text with .{call.node.attr}()")
                if not isinstance(call.node, nodes.Name) or call.node.name in GLOBALS:
                    continue
                name = call.node.name
                unused.discard(name)
                if name in own:
                    self.faults.append(f"{place}: a variable hides the macro {name}")
                target = (imported | known).get(name, name)
                count = None if call.dyn_args or call.dyn_kwargs else len(call.args)
                named = [keyword.key for keyword in call.kwargs]
                self.calls.append(Call(place, known[macro.name], folder, target, count, named))
        self.faults += [f"{title}: imports {name} and does not call it" for name in sorted(unused)]
        self.faults += [
            f"{title}:{n.lineno}: builds text with ~" for n in tree.find_all(nodes.Concat)
        ]
        for number, line in enumerate(text.splitlines(), 1):
            if len(line) > WIDTH:
                self.faults.append(f"{title}:{number}: is wider than {WIDTH}")
            if re.search(r"(?<![\]\w{])\{(weight|share|\d)\}", line):
                self.faults.append(f"{title}:{number}: has a hole for Python to fill")

    def _read_python(self, path):
        title = path.relative_to(self.root)
        for parent in ast.walk(ast.parse(path.read_text("utf-8"))):
            for node in ast.iter_child_nodes(parent):
                if isinstance(parent, ast.Attribute) or not isinstance(node, ast.Attribute):
                    continue
                start, _, macro = ast.unparse(node).partition(".")
                if start not in ("sql", "subquery"):
                    continue
                count, named = None, []
                if isinstance(parent, ast.Call):
                    starred = any(isinstance(argument, ast.Starred) for argument in parent.args)
                    keywords = [keyword.arg for keyword in parent.keywords]
                    if parent.func is node:
                        count, named = None if starred else len(parent.args), keywords
                    elif ast.unparse(parent.func) == "formula":  # weight, share and values follow
                        count, named = 3, keywords
                if None in named:
                    count, named = None, [key for key in named if key]
                place = f"{title.as_posix()}:{node.lineno}"
                self.calls.append(Call(place, None, title.parts[1], macro, count, named))

    def wrong_calls(self):
        for call in self.calls:
            if call.macro not in self.defined:
                yield f"{call.place}: there is no macro {call.macro}"
                continue
            macro = self.defined[call.macro]
            names = [argument.name for argument in macro.args]
            required = names[: len(names) - len(macro.defaults)]
            if strange := set(call.named) - set(names[call.positional or 0 :]):
                yield f"{call.place}: {call.macro} takes no further {min(strange)}"
            if call.positional is None:
                continue
            if call.positional > len(names):
                yield f"{call.place}: {call.macro} takes {len(names)} arguments at most"
            if absent := set(required[call.positional :]) - set(call.named):
                yield f"{call.place}: {call.macro} needs {min(absent)}"

    def undefined_names(self):
        for title, macro in self.defined.items():
            names = list(macro.find_all(nodes.Name))
            called = {id(call.node) for call in macro.find_all(nodes.Call)}
            known = {name.name for name in names if name.ctx != "load"} | {"loop"}
            used = {n.name for n in names if n.ctx == "load" and id(n) not in called}
            yield from (
                f"{title}: {n} is no argument" for n in sorted(used - known) if not n.isupper()
            )
            yield from (
                f"{title}: ignores {a.name}" for a in macro.args if a.name not in used | set(LAYER)
            )

    def never_called(self):
        reached = {None}
        while more := {call.macro for call in self.calls if call.caller in reached} - reached:
            reached |= more
        return sorted(set(self.defined) - reached)

    def upward_calls(self, layers):
        """`layers` lists the packages from the top, those of one line together."""
        depth = {package: at for at, line in enumerate(layers) for package in line}
        for call in self.calls:
            home = call.macro.partition(".")[0]
            if home in depth and home != call.folder and depth[home] <= depth[call.folder]:
                yield f"{call.place}: {call.folder} calls {call.macro}"


LAYER = ("weight", "share", "values")  # what every layer's formula is given
