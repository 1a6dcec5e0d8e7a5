"""Objects that show compiled code a few attributes and methods, and hide what those work on."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.errors import TypingError
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
)

from mpilv.base.wording import suggestion
from mpilv.jit.compiler import HELPER_OPTIONS

Method = Callable[..., Any]
_OPTIONS = HELPER_OPTIONS | {"error_model": "numpy", "forceinline": True}


def mistake(text: str) -> TypingError:
    """numba wraps it in pages of its own, from which the brackets let it be taken."""
    return TypingError(f"⟦{text}⟧")


class Facade(types.Type):
    """Its value is a tuple: the `shown` attributes, and then whatever its methods need."""

    methods: Mapping[str, Method] = {}
    advice = ""  # for one who asks for an attribute that it lacks

    def __init__(self, shown: Mapping[str, Any], parts: Any) -> None:
        """A type in `shown` replaces that of its part, and has the same layout."""
        self.parts = parts
        self.shown = {name: kind or parts[k] for k, (name, kind) in enumerate(shown.items())}
        super().__init__(type(self).__name__)

    @property
    def key(self) -> Any:
        return tuple(self.shown.items()), self.parts

    @property
    def mangling_args(self) -> Any:
        return "_".join([self.name, *self.shown]), (*self.shown.values(), self.parts)


class _Opaque(models.PrimitiveModel):
    """numba sees no arrays in it, and so counts no references. The caller keeps them alive."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.parts).get_value_type())


def facade(name: str, advice: str = "", **methods: Method) -> type[Facade]:
    """An argument of a method that is annotated as `int`, or as a facade, is checked to be one.

    One that is marked `allocates` may make arrays.
    """
    kind: Any = type(name, (Facade,), {"methods": methods, "advice": advice})
    register_model(kind)(_Opaque)
    for attribute, method in methods.items():
        options = {} if hasattr(method, "allocates") else _OPTIONS
        register = overload_method(kind, attribute, jit_options=options, strict=False)
        register(_checking(f"{name}.{attribute}", method))
    return kind


def allocates(method: Method) -> Method:
    vars(method)["allocates"] = True
    return method


def _checking(name: str, method: Method) -> Method:
    signature = inspect.signature(method)
    usage = f"{name}({', '.join(list(signature.parameters)[1:])})"

    @functools.wraps(method)
    def choose(*arguments: Any, **named: Any) -> Method:
        for key, kind in signature.bind(*arguments, **named).arguments.items():
            wanted = signature.parameters[key].annotation
            if wanted is int and not isinstance(kind, types.Integer | types.Omitted | int):
                raise mistake(f"{usage} needs a whole number as {key}, and not a {kind}")
            if wanted in Facade.__subclasses__() and not isinstance(kind, wanted):
                raise mistake(f"the arguments must be as in {usage}")
        return method

    choose.__name__ = f"⟦the arguments must be as in {usage}⟧"  # numba names it, if they are not.
    return choose


def maker(kind: type[Facade], shown: Mapping[str, Any]) -> Any:
    """A function for compiled code, which turns a tuple or a record into such an object."""

    @intrinsic
    def make(_: Any, given: Any) -> Any:
        if not isinstance(given, types.Record):
            return kind(shown, given)(given), lambda context, builder, signature, values: values[0]
        parts = types.Tuple([given.typeof(name) for name in given.fields])

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            read = [(context.get_getattr(given, name), name) for name in given.fields]
            items = [get(context, builder, given, values[0], name) for get, name in read]
            return context.make_tuple(builder, parts, items)

        return kind(shown, parts)(given), emit

    return make


@intrinsic
def hidden(_: Any, owner: Any) -> Any:
    """The last part of a facade. Only code that counts no references may ask."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_value(values[0], len(owner.parts) - 1)

    return owner.parts[-1](owner), emit


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Facade

    def generic_resolve(self, kind: Facade, name: str) -> Any:
        if name in kind.shown or name in kind.methods:
            return kind.shown.get(name)
        known = [each for each in (*kind.shown, *kind.methods) if not each.startswith("_")]
        hints = [kind.advice, suggestion(name, known) if known else ""]
        raise mistake(f"{kind.name}.{name} does not exist; {', or '.join(filter(None, hints))}")


@lower_getattr_generic(Facade)
def _attribute(context: Any, builder: Any, kind: Facade, value: Any, name: str) -> Any:
    part = builder.extract_value(value, list(kind.shown).index(name))
    if not isinstance(kind.shown[name], types.Array):
        return part
    array = context.make_array(kind.shown[name])(context, builder, part)
    # With no owner to be seen, counting its references is optimised away.
    array.meminfo, array.parent = (ir.Constant(p.type, None) for p in (array.meminfo, array.parent))
    return array._getvalue()


class _Sites(types.SimpleIterableType):
    """For a `for` loop. `advance(parts, cursor)` gives a site and the next cursor, or else 0s."""

    def __init__(self, advance: Method, parts: Any) -> None:
        self.parts = parts
        name = f"sites({advance.__qualname__}, {parts})"
        super().__init__(name, _Cursor(name, advance, parts))


class _Cursor(types.SimpleIteratorType):
    def __init__(self, name: str, advance: Method, parts: Any) -> None:
        self.advance, self.inner = advance, parts
        self.parts = types.Tuple([parts, types.CPointer(types.int64)])
        super().__init__(f"iter({name})", types.int64)


register_model(_Sites)(_Opaque)
register_model(_Cursor)(_Opaque)


def iterable(advance: Method) -> Any:
    """A function for compiled code, which turns a tuple into sites to loop over."""

    @intrinsic
    def make(_: Any, parts: Any) -> Any:
        return _Sites(advance, parts)(parts), lambda context, builder, signature, values: values[0]

    return make


@lower_builtin("getiter", _Sites)
def _begin(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    cursor = cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0))
    return context.make_tuple(builder, signature.return_type.parts, [values[0], cursor])


@lower_builtin("iternext", _Cursor)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    kind, (parts, cursor) = signature.args[0], cgutils.unpack_tuple(builder, values[0])
    function = context.typing_context.resolve_value_type(kind.advance)
    call = function.get_call_type(context.typing_context, (kind.inner, types.int64), {})
    pair = context.get_function(function, call)(builder, [parts, builder.load(cursor)])
    site, following = cgutils.unpack_tuple(builder, pair)
    builder.store(following, cursor)
    result.set_valid(builder.icmp_signed("!=", following, following.type(0)))
    result.yield_(site)
