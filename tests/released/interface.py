"""List the public interface. `python -m tests.released.interface` prints it, to store a release."""

import dataclasses
import inspect
import json

import bmsseg
from bmsseg.cli.commands import bmsseg as commands


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def interface():
    """Each name with its parameters, as [name, kind, default]; and each flag."""
    found = {}
    for name in bmsseg.__all__:
        thing = getattr(bmsseg, name)
        made_by_users = inspect.isfunction(thing) or name in ("Picture", "BlurringMeanShift")
        found[name] = _parameters(thing) if made_by_users else []
        if inspect.isclass(thing):
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            found |= {f"{name}.{field.name}": [] for field in fields}
            for member, value in vars(thing).items():
                if not member.startswith(("_", "set_")):
                    called = inspect.isfunction(value)
                    found[f"{name}.{member}"] = _parameters(value) if called else []
    for name, command in commands.commands.items():
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                found[f"bmsseg {name} {flag}"] = []
    return found


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    print("{\n" + ",\n".join(rows) + "\n}")
