"""Complete a function's help with the descriptions of parameters and results that many functions share."""

import inspect
import re
from collections.abc import Callable
from typing import Any


def _sections(doc: str | None) -> dict[str, str]:
    """Each section of a NumPy docstring under its heading. The text before them is under ""."""
    first, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.cleandoc(doc or ""))
    return {"": first} | dict(zip(rest[::2], rest[1::2], strict=True))


def _entries(section: str) -> dict[str, str]:
    return {entry.partition("\n")[0]: entry for entry in re.split(r"\n(?=\w)", section.strip())}


def full_help(function: Callable[..., Any], signature: inspect.Signature, shared_doc: str | None) -> str:
    """Its docstring with every parameter and its return value. What it describes itself replaces the shared text."""
    own, shared, returned = _sections(function.__doc__), _sections(shared_doc), signature.return_annotation
    described = _entries(shared.get("Parameters", "")) | _entries(own.pop("Parameters", ""))
    parameters = "\n".join(described[name] for name in signature.parameters if name in described)
    returns = _entries(shared.get("Returns", "")).get(name := str(getattr(returned, "__name__", returned)), "")
    if name.endswith("Results"):
        returns = f"{name}\n    {_sections(returned.__doc__)[''].partition(chr(10))[0]}"
    text, sections = own.pop(""), {"Parameters": parameters, "Returns": returns} | own
    return "\n\n".join([text, *(f"{head}\n{'-' * len(head)}\n{body}" for head, body in sections.items() if body)])
