"""Finds and calls the function that a `python` driver names, or checks it without running it."""

import ast
import inspect
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from .errors import AbsentError
from .logs import get_logger

logger = get_logger(__name__)


@contextmanager
def importing_from_working_folder() -> Iterator[str]:
    """Let imports find modules in the present working folder, which it gives."""
    sys.path.append(folder := str(Path.cwd()))
    try:
        yield folder
    finally:
        sys.path.remove(folder)


def import_factory(name: str) -> Callable[..., Any]:
    """Find "module:function" among the installed modules or in the working folder."""
    with importing_from_working_folder() as folder:
        try:
            factory: Callable[..., Any] = resolve_name(name)
        except (ImportError, AttributeError) as error:
            raise AbsentError(
                f"cannot load {name} ({error}). Install its module, or put it in {folder}"
            ) from error
    return factory


def call_factory(name: str, options: Mapping[str, Any], offered: Mapping[str, Any]) -> Any:
    """Call it with its options, and with those `offered` values that it asks for by name."""
    parameters = inspect.signature(factory := import_factory(name)).parameters.values()
    named = {p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return factory(**{key: offered[key] for key in named & offered.keys()} | dict(options))


def rehearse_factory(name: str, options: Collection[str], offered: Collection[str]) -> None:
    """Refuse what would surely fail on the bench. Importing might touch hardware, so only read.

    A missing module is a warning, since a bench may be rehearsed away from its libraries.
    """
    module, _, function = name.partition(":")
    if not (spec := _find(module)):
        logger.warning("%s is not installed here, so %s and its options go unchecked", module, name)
        return
    try:
        tree = ast.parse(source := spec.loader.get_source(module))  # type: ignore[union-attr]
    except (AttributeError, ImportError, SyntaxError, TypeError, ValueError):  # no source to read
        return
    if not re.search(rf"\b{function.partition('.')[0]}\b|import \*|__getattr__|globals", source):
        raise ValueError(f"{spec.origin} has no {function}; correct factory = {name!r}")
    if (declared := _parameters(tree, function)) is None:
        return
    names, required = declared
    if unknown := [key for key in options if names is not None and key not in names]:
        takes = ", ".join(names or ["none"])
        raise ValueError(f"{name} takes no option {unknown[0]}; it takes {takes}")
    if missing := [key for key in required if key not in options and key not in offered]:
        raise ValueError(f"{name} needs {missing[0]}; add it to options")


def _find(module: str) -> ModuleSpec | None:
    """Without importing the packages above it, as `find_spec` would."""
    name, *inner = module.split(".")
    with importing_from_working_folder(), suppress(ValueError):
        spec = find_spec(name)
        for part in inner:
            folders = spec and spec.submodule_search_locations
            spec = PathFinder.find_spec(name := f"{name}.{part}", folders) if folders else None
        return spec
    return None


def _parameters(tree: ast.Module, function: str) -> tuple[list[str] | None, list[str]] | None:
    """The keywords that it takes (None for any) and needs; None if its source does not say."""
    node = _definition(tree.body, function)
    if is_class := isinstance(node, ast.ClassDef):
        node = _definition(node.body, "__init__")
    if not isinstance(node, ast.FunctionDef):
        return None
    given = node.args
    plain = [each.arg for each in (*given.posonlyargs, *given.args)][is_class:]
    keywords = dict(zip((each.arg for each in given.kwonlyargs), given.kw_defaults, strict=True))
    required = plain[: len(plain) - len(given.defaults)]
    required += [key for key, default in keywords.items() if default is None]
    return None if given.kwarg else [*plain, *keywords], required


def _definition(body: list[ast.stmt], name: str) -> ast.FunctionDef | ast.ClassDef | None:
    """A decorator may change what it takes."""
    kinds = ast.FunctionDef, ast.ClassDef
    found = [node for node in body if isinstance(node, kinds) and node.name == name]
    return found[-1] if found and not found[-1].decorator_list else None


def vendor_library(module: str, extra: str) -> Any:
    """The module, which this extra of beambench installs."""
    try:
        return import_module(module)
    except Exception as error:  # a missing C library raises OSError, and a mismatched one worse
        raise AbsentError(
            f'cannot import {module} ({error}). Install "beambench[{extra}]" and what it needs'
        ) from error
