"""A Griffe extension that makes the API reference show what `help` shows.

Signatures and docstrings are assembled on import, so the source does not hold them. Griffe's own
`force_inspection` would inspect every module of the package, which takes minutes.
"""

import inspect
import re

import griffe

import jackgap


class InspectExports(griffe.Extension):
    """Replace each name in `jackgap.__all__` by a description of the imported object."""

    def on_package(self, *, pkg, **_):
        for name in jackgap.__all__:
            if callable(exported := getattr(jackgap, name)):
                describe = describe_class if inspect.isclass(exported) else describe_function
                pkg.set_member(name, describe(name, exported))


def describe_class(name, cls):
    """Describe a class with its constructor and public methods, inherited ones included."""
    described = griffe.Class(name, docstring=docstring_of(cls))
    # The methods of a ready-made model are those of `Model`, which users need not call.
    is_ready_made = jackgap.Model in cls.__mro__[1:]
    for base in cls.__mro__:
        for key, method in vars(base).items():
            is_public = key == "__init__" or not (key.startswith("_") or is_ready_made)
            if is_public and inspect.isfunction(method) and key not in described.members:
                described.set_member(key, describe_function(key, getattr(cls, key)))
    return described


def describe_function(name, function):
    """Describe a function by its signature and docstring."""
    signature = inspect.signature(function)
    parameters = [
        griffe.Parameter(
            parameter.name,
            annotation=annotation_text(parameter.annotation),
            kind=griffe.ParameterKind(parameter.kind.description),
            default=None if parameter.default is parameter.empty else repr(parameter.default),
        )
        for parameter in signature.parameters.values()
    ]
    return griffe.Function(
        name,
        parameters=griffe.Parameters(*parameters),
        returns=annotation_text(signature.return_annotation),
        docstring=docstring_of(function) if function.__doc__ else None,
    )


def annotation_text(annotation):
    return None if annotation is inspect.Signature.empty else inspect.formatannotation(annotation)


def docstring_of(item):
    # Griffe would show the choice "varied-lhs" in NumPy's braces as a subtraction.
    text = re.sub(r"(?m)^(\w+ : )\{(.*?)\}", r"\1typing.Literal[\2]", inspect.getdoc(item) or "")
    return griffe.Docstring(text, parser="numpy") if text else None
