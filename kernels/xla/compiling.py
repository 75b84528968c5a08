"""Compile a closure once for each distinct computation."""

import functools
import gc
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np

from macrozoo.kernels.errors import NotApplicable
from macrozoo.kernels.xla.closures import closure_of
from macrozoo.kernels.xla.disk_cache import SOURCE, recall, recall_code, store, store_code
from macrozoo.kernels.xla.hardware import accelerated, platform
from macrozoo.kernels.xla.heap import trim
from macrozoo.kernels.xla.jaxpr import equations, has_users_derivative
from macrozoo.kernels.xla.lapack import split_batches
from macrozoo.kernels.xla.loops import join_loops
from macrozoo.kernels.xla.prng import is_key

_Found = TypeVar("_Found")
_KEPT, _KEPT_MADE = 64, 128
_executables: dict[str, Any] = {}
_made: dict[str, Any] = {}

_LIBRARY_FUSIONS = "xla_cpu_experimental_ynn_fusion_type"
# The cores go to chains, so one operation should not use several. A sum is four times as fast in one pass as in a
# tree, which float64 does not need. Joined loops need the second option. The last two shorten compilation.
_CPU: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
    _LIBRARY_FUSIONS: "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """`function`, compiled for arguments like `example`.

    The cache is keyed by the traced program with its arrays taken out as arguments. So new data of the same shape
    compiles nothing, while a model that reads a notebook's global variable can never be served code built for that
    variable's old value, as `jax.jit` would. A closure over a fingerprinted model is not even traced again.
    """
    if found := _reused("code", _compiled, function, example):
        return functools.partial(found[0], _on_device(found[1]))
    return _compiled(function, *example)


def remembered(function: Callable[..., _Found], *example: Any) -> _Found:
    """What `function` returns when it is traced, which must hold no arrays. It is reused as compiled code is."""
    found = _reused("result", _result, function, example)
    return found[0] if found else _result(function, *example)


@dataclass(frozen=True)
class Traced:
    """A function with its arrays taken out, as a first argument. Those with one `key` differ only in their arrays."""

    key: str | None
    arrays: list[Any]
    call: Callable[..., Any]


def traced(function: Callable[..., Any], *example: Any) -> Traced:
    if found := _reused("program", _taken_apart, function, example):
        return replace(found[0], arrays=[*found[0].arrays, *found[1]])
    return _taken_apart(function, *example)


def _taken_apart(function: Callable[..., Any], *example: Any) -> Traced:
    lowered, constants, shapes, program = _lowered(function, example)

    def call(arrays: list[Any], *args: Any) -> Any:
        flat = [*arrays, *jax.tree.leaves(args)]
        results = jax.core.eval_jaxpr(program, flat[: len(constants)], *flat[len(constants) :])
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    text = None if any(is_key(array) for array in constants) else _text(lowered)
    return Traced(text and hashlib.sha256(text.encode()).hexdigest(), constants, call)


def peak_bytes(call: Any) -> int:
    """The memory that one call of a `compiled` function takes."""
    found = getattr(call, "func", call).code.memory_analysis()
    return found.argument_size_in_bytes + found.temp_size_in_bytes + found.output_size_in_bytes


def _reused(
    kind: str, make: Callable[..., Any], function: Callable[..., Any], example: Any
) -> tuple[Any, list[Any]] | None:
    """What `make` gives for a function of the closure's arrays and then its arguments, and those arrays."""
    closure = closure_of(function)
    if closure is None or not closure.fingerprinted:
        return None
    leaves, layout = jax.tree.flatten((closure.arrays, example))
    types = [(each.shape, str(each.dtype), each.weak_type) for each in map(jax.typeof, leaves)]
    context = kind, layout, types, SOURCE, accelerated(), _options(), _settings()
    key = hashlib.sha256(closure.key + repr(context).encode()).hexdigest()

    def general(arrays: list[Any], *args: Any) -> Any:
        return closure.rebuilt(arrays)(*args)

    def attempt() -> list[Any]:
        if (made := recall(key)) is None:
            try:
                made = [make(general, closure.arrays, *example)]
            except (TypeError, NotApplicable):  # It may need the arrays' values. If not, it fails again with them.
                made = []
            store(key, made)
        return made

    made = _cached(_made, key, attempt, _KEPT_MADE)
    return (made[0], closure.arrays) if made else None


def _settings() -> list[tuple[str, Any]]:
    return sorted((name, value) for name, value in jax.config.values.items() if "cache" not in name)


def _cached(cache: dict[Any, Any], key: Any, make: Callable[[], Any], most: int) -> Any:
    cache[key] = found = cache.pop(key) if key in cache else make()
    if len(cache) > most:
        del cache[next(iter(cache))]
    return found


def _result(function: Callable[..., Any], *example: Any) -> Any:
    found = []
    jax.eval_shape(lambda *args: found.append(function(*args)), *example)
    return found[0]


@dataclass(frozen=True)
class _Executable:
    """Compiled code with the arrays that it closes over. A pickle holds the code's key, and not the code."""

    code: Any
    key: str | None
    constants: list[Any]
    layout: Any

    def __call__(self, *args: Any) -> Any:
        return jax.tree.unflatten(self.layout, self.code(self.constants, jax.tree.leaves(args)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _recalled, (self.key, self.constants, self.layout)


def _recalled(key: str, constants: list[Any], layout: Any) -> _Executable:
    if (code := _executables.get(key) or recall_code(key)) is None:
        raise KeyError(key)
    return _Executable(_cached(_executables, key, lambda: code, _KEPT), key, _on_device(constants), layout)


def _compiled(function: Callable[..., Any], *example: Any) -> _Executable:
    lowered, constants, shapes, _ = _lowered(function, example)
    if (text := _text(lowered)) is None:
        return _Executable(_compile(lowered), None, constants, jax.tree.structure(shapes))
    # The text does not say where the constants end and the arguments begin.
    context = jax.config.values["jax_default_device"], _options(), len(constants)
    key = hashlib.sha256(f"{context}{text}".encode()).hexdigest()
    code = _cached(_executables, key, lambda: recall_code(key) or store_code(key, lambda: _compile(lowered)), _KEPT)
    return _Executable(code, key, constants, jax.tree.structure(shapes))


def _text(lowered: Any) -> str | None:
    """None if the program calls back to Python, since its text does not say what that does."""
    text = lowered.as_text()
    if "jax.const" in text:  # From JAX 0.12, the code holds a nested function's arrays, and the text only their shapes.
        held = (jax.random.key_data(each) if is_key(each) else each for each in lowered._lowering.const_args)
        text += hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in held)).hexdigest()
    return None if re.search(r"custom_call @\w*callback", text) else text


def exact_fingerprint(function: Callable[..., Any], *example: Any) -> bytes | None:
    """Of what a function computes, to its arrays' last bits. None if it has a callback or a user's derivative rule."""
    lowered, constants, _, program = _lowered(function, example)
    found = equations(program)
    if (text := _text(lowered)) is None or any(map(has_users_derivative, found)):
        return None
    text += " ".join(equation.primitive.name for equation in found)  # Lowering drops `stop_gradient`.
    return hashlib.sha256(b"".join([text.encode(), *(np.asarray(array).tobytes() for array in constants)])).digest()


def fingerprint(function: Callable[..., Any], *example: Any) -> str:
    """Of what a function computes, its arrays included. Their last digits, which vary by processor, are left out."""
    lowered, constants, *_ = _lowered(function, example)
    arrays = (",".join(map("{:.10g}".format, np.ravel(array).astype(float))) for array in constants)
    return hashlib.sha256(";".join([lowered.as_text(), *arrays]).encode()).hexdigest()


def _lowered(function: Callable[..., Any], example: Any) -> tuple[Any, ...]:
    program, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*example)
    # A kept program must not share memory with an array that its owner may change in place.
    constants = _on_device([np.array(c) if c.ndim and not is_key(c) else c for c in program.consts])
    body = split_batches(program.jaxpr) if platform() == "cpu" else program.jaxpr
    body = join_loops(body) if _LIBRARY_FUSIONS in _options() else body
    lowered = jax.jit(lambda held, flat: jax.core.eval_jaxpr(body, held, *flat), keep_unused=True).lower(
        constants, jax.tree.leaves(example)
    )
    return lowered, constants, shapes, program.jaxpr


def _on_device(arrays: Any) -> Any:
    device = jax.config.values["jax_default_device"]
    return jax.device_put(arrays, None if isinstance(device, str) else device)


def _options() -> dict[str, Any]:
    return _accepted() if platform() == "cpu" else {}


@functools.cache
def _accepted() -> dict[str, Any]:
    """XLA refuses all the options if it has dropped one, as that of JAX 0.12 has."""
    return _CPU if _accepts(_CPU) else {name: value for name, value in _CPU.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


def _compile(lowered: Any) -> Any:
    trim()
    try:
        return lowered.compile(_options())
    finally:
        trim()


def forget() -> None:
    """Free the compiled code that nothing is using. The largest model's takes a third of a gigabyte."""
    _executables.clear()
    _made.clear()
    jax.clear_caches()
    gc.collect()
    trim()
