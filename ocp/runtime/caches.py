"""The owner of every cache that outlives a call, so that all that they hold can be freed at once."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_caches: dict[Callable[..., Any], Any] = {}


@dataclass(frozen=True)
class _Call:
    key: Hashable
    arguments: tuple[Any, ...] = field(compare=False)


def cached(size: int, key: Callable[..., Hashable] | None = None) -> Callable[[_Function], _Function]:
    """Keep a module's function's latest results. Calls share one if they have the same arguments or, if
    given, the same `key` of them."""

    def decorate(function: _Function) -> _Function:
        if key is None:
            result = cache = lru_cache(size)(function)
        else:
            cache = lru_cache(size)(lambda call: function(*call.arguments))
            result = wraps(function)(lambda *arguments: cache(_Call(key(*arguments), arguments)))  # type: ignore[assignment]
        _caches[result] = cache
        return cast(_Function, result)

    return decorate


def clear_caches(*functions: Callable[..., Any]) -> None:
    """Those of these functions; by default, all."""
    for function in functions or _caches:
        _caches[function].cache_clear()
