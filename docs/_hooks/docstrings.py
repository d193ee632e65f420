"""Our docstrings are written for `help()`. This makes Markdown of them for the reference."""

import re
from importlib import import_module

import griffe

_ENTRY = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)
_CONSTANT = re.compile(r"_?[A-Z][A-Z_]+(\[.+\])?")


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if obj.docstring and not obj.is_module:
            paragraphs = obj.docstring.value.split("\n\n")
            obj.docstring.value = "\n\n".join(map(_markdown, paragraphs))


class PlainDefaults(griffe.Extension):
    """Shows a default as its number, and not as the name of a private constant."""

    def on_function_instance(self, *, func, **_):
        for parameter in func.parameters:
            parameter.default = _number(parameter.default, func.module)

    def on_attribute_instance(self, *, attr, **_):
        if "class-attribute" in attr.labels:
            attr.value = _number(attr.value, attr.module)


def _number(default, module):
    if not _CONSTANT.fullmatch(str(default)):
        return default
    value = eval(str(default), vars(import_module(module.path)))
    return repr(value) if isinstance(value, float) else default


def _markdown(paragraph):
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    if _ENTRY.match(paragraph):
        return _ENTRY.sub(lambda entry: f"- `{entry[1].replace(', ', '`, `')}`: ", paragraph)
    return paragraph
