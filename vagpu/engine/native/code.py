"""Writes one function of LLVM's text. Each value is a scalar, or a vector with one in each lane.

An instruction is written once, and outside every loop that it does not depend on. So LLVM is
spared most of its optimiser, which would take longer than all the rest.
"""

import functools
import itertools
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BOOL, INDEX, OFFSET = map(np.dtype, (bool, np.int32, np.int64))
POINTER = np.dtype(object)
_ALIGNMENT = 64
_FLOAT_TESTS = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge"}


@functools.cache
def scalar_type(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "float" if dtype.itemsize == 4 else "double"
    return {"b": "i1", "O": "ptr"}.get(dtype.kind) or f"i{8 * dtype.itemsize}"


@dataclass(eq=False, slots=True)
class Value:
    """`depth` is that of the outermost scope in which it is known."""

    code: "Code"
    text: str
    dtype: np.dtype
    varies: bool
    depth: int
    constant: Any = None

    @property
    def type(self) -> str:
        return self.code.type_of(self.dtype, self.varies)

    @property
    def typed(self) -> str:
        return f"{self.type} {self.text}"

    def like(self, other: Any) -> "Value":
        return other if isinstance(other, Value) else self.code.constant(other, self.dtype)

    def apply(self, instruction: str, other: Any, dtype: np.dtype | None = None) -> "Value":
        left, right = self.code.alike(self, self.like(other))
        text = f"{instruction} {left.typed}, {right.text}"
        return self.code.pure(text, dtype or self.dtype, left.varies, left, right)

    def compare(self, test: str, other: Any) -> "Value":
        if self.dtype.kind == "f":
            return self.apply(f"fcmp {_FLOAT_TESTS[test]}", other, BOOL)
        sign = "" if test in ("eq", "ne") else "s" if self.dtype.kind == "i" else "u"
        return self.apply(f"icmp {sign}{test}", other, BOOL)

    def _arithmetic(self, name: str, other: Any) -> "Value":
        return self.apply(f"f{name} contract" if self.dtype.kind == "f" else name, other)

    def __add__(self, other: Any) -> "Value":
        return self if _is(other, 0) else self._arithmetic("add", other)

    def __sub__(self, other: Any) -> "Value":
        return self if _is(other, 0) else self._arithmetic("sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self if _is(other, 1) else self._arithmetic("mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.apply("fdiv", other)

    def __floordiv__(self, other: Any) -> "Value":
        return (
            self
            if _is(other, 1)
            else self.apply("sdiv" if self.dtype.kind == "i" else "udiv", other)
        )

    def __mod__(self, other: Any) -> "Value":
        return self.apply("srem" if self.dtype.kind == "i" else "urem", other)

    def __rsub__(self, other: Any) -> "Value":
        return self.like(other) - self

    def __rtruediv__(self, other: Any) -> "Value":
        return self.like(other) / self

    def __neg__(self) -> "Value":
        if self.dtype.kind != "f":
            return 0 - self
        return self.code.pure(f"fneg contract {self.typed}", self.dtype, self.varies, self)

    def __and__(self, other: Any) -> "Value":
        return self.apply("and", other)

    def __or__(self, other: Any) -> "Value":
        return self.apply("or", other)

    def __invert__(self) -> "Value":
        return self.apply("xor", -1)

    def __lt__(self, other: Any) -> "Value":
        return self.compare("lt", other)

    def __le__(self, other: Any) -> "Value":
        return self.compare("le", other)

    def __gt__(self, other: Any) -> "Value":
        return self.compare("gt", other)

    def __ge__(self, other: Any) -> "Value":
        return self.compare("ge", other)

    __radd__, __rmul__ = __add__, __mul__

    def choose(self, if_true: Any, if_false: Any) -> "Value":
        yes = if_false.like(if_true) if isinstance(if_false, Value) else if_true
        no = yes.like(if_false)
        if self.constant is not None or yes.text == no.text:
            return yes if self.constant else no
        yes, no = self.code.alike(self, yes, no)[1:]
        # A choice of whole vectors by one flag would become a branch.
        test = self.code.spread(self) if yes.varies else self
        text = f"select {test.typed}, {yes.typed}, {no.typed}"
        return self.code.pure(text, yes.dtype, yes.varies, test, yes, no)

    def cast(self, instruction: str, dtype: Any) -> "Value":
        text = f"{instruction} {self.typed} to {self.code.type_of(np.dtype(dtype), self.varies)}"
        return self.code.pure(text, np.dtype(dtype), self.varies, self)

    def call(self, intrinsic: str, *others: "Value") -> "Value":
        operands = self.code.alike(self, *others)
        first = operands[0]
        name = f"llvm.{intrinsic}.{self.code.suffix(first.dtype, first.varies)}"
        text = self.code.called(first.type, name, *(it.typed for it in operands))
        return self.code.pure(text, first.dtype, first.varies, *operands)


def _is(operand: Any, number: int) -> bool:
    return (operand.constant if isinstance(operand, Value) else operand) == number


@dataclass
class _Scope:
    floor: int  # nothing moves out of a branch, since it would then always be worked out
    lines: list[str] = field(default_factory=list)
    known: dict[Any, Value] = field(default_factory=dict)


class Code:
    """The function takes one array of pointers. The first is to its scratch memory.

    Without `keeps_nan`, a maximum or a minimum may drop a NaN, and is quicker for it. Code that
    `is_hot` is worth a longer compilation.
    """

    def __init__(self, lanes: int, keeps_nan: bool, is_hot: bool = False) -> None:
        self.is_hot = is_hot
        self.lanes, self.keeps_nan, self.scratch_bytes = lanes, keeps_nan, 0
        self.globals: dict[str, str] = {}
        self._scopes, self._numbers, self._arguments = [_Scope(0)], itertools.count(), 1
        self._cells: list[str] = []

    @property
    def depth(self) -> int:
        return len(self._scopes) - 1

    def type_of(self, dtype: np.dtype, varies: bool) -> str:
        return f"<{self.lanes} x {scalar_type(dtype)}>" if varies else scalar_type(dtype)

    def suffix(self, dtype: np.dtype, varies: bool) -> str:
        bits = 1 if dtype == BOOL else 8 * dtype.itemsize
        return f"v{self.lanes}" * varies + f"{'f' if dtype.kind == 'f' else 'i'}{bits}"

    def called(self, returns: str, name: str, *operands: str) -> str:
        types = ", ".join(
            it[: it.index(">") + 1] if it[0] == "<" else it.split()[0] for it in operands
        )
        self.globals[name] = f"declare {returns} @{name}({types})"
        return f"call {returns} @{name}({', '.join(operands)})"

    def constant(self, number: Any, dtype: np.dtype) -> Value:
        number = (
            dtype.type(number).item() if dtype.kind != "u" else int(number) % 256**dtype.itemsize
        )
        is_float = dtype.kind == "f"
        text = "0x" + struct.pack(">d", number).hex() if is_float else str(int(number))
        return Value(self, text, dtype, False, 0, number)

    def hidden(self, value: Value) -> Value:
        """A constant that LLVM cannot see. It makes two instructions of a maximum with zero."""
        if value.constant != 0 or value.dtype.kind != "f":
            return value
        self.globals["zero"] = "@zero = global i64 0"
        return self.pure(f"load {scalar_type(value.dtype)}, ptr @zero", value.dtype, False)

    def table(self, array: np.ndarray) -> Value:
        escaped = "\\" + array.tobytes().hex("\\")
        definition = f'private constant [{array.nbytes} x i8] c"{escaped}", align 8'
        name = f"@table{len(self.globals)}"
        self.globals[name] = f"{name} = {definition}"
        return Value(self, name, POINTER, False, 0)

    def argument(self) -> Value:
        """The next of the function's pointers."""
        place = self.pure(
            f"getelementptr ptr, ptr %arguments, i32 {self._arguments}", POINTER, False
        )
        self._arguments += 1
        return self.pure(f"load ptr, {place.typed}", POINTER, False)

    def cell(self, type: str) -> Value:
        """Memory for one value, which LLVM will keep in a register."""
        name = f"%v{next(self._numbers)}"
        self._cells.append(f"{name} = alloca {type}")
        return Value(self, name, POINTER, False, 0)

    def scratch(self, size: int) -> Value:
        first = self.pure("load ptr, ptr %arguments", POINTER, False)
        start, self.scratch_bytes = self.scratch_bytes, self.scratch_bytes + aligned(size)
        return self.pure(f"getelementptr i8, {first.typed}, i64 {start}", POINTER, False)

    def shared(self, work: Callable[[Value], Value], operand: Value) -> Value:
        """work(operand), as a call to a function that is written once: it compiles sooner."""
        if self.is_hot:
            return work(operand)
        name, type = f"{work.__name__}.{self.suffix(operand.dtype, operand.varies)}", operand.type
        if name not in self.globals:
            inner = Code(self.lanes, self.keeps_nan)
            inner.globals = self.globals
            result = work(Value(inner, "%x", operand.dtype, operand.varies, 0))
            body = "\n".join([*inner._scopes[0].lines, f"ret {result.typed}"])
            self.globals[name] = f"define internal {type} @{name}({type} %x) #0 {{\n{body}\n}}"
        return self.pure(
            f"call {type} @{name}({operand.typed})", operand.dtype, operand.varies, operand
        )

    def lane_numbers(self) -> Value:
        numbers = ", ".join(f"i32 {lane}" for lane in range(self.lanes))
        return Value(self, f"<{numbers}>", INDEX, True, 0)

    def spread(self, value: Value) -> Value:
        if value.varies:
            return value
        if value.constant is not None:
            return Value(self, f"splat ({value.typed})", value.dtype, True, 0, value.constant)
        vector = self.type_of(value.dtype, True)
        first = self.pure(
            f"insertelement {vector} poison, {value.typed}, i32 0", value.dtype, True, value
        )
        zeros = f"{self.type_of(INDEX, True)} zeroinitializer"
        return self.pure(
            f"shufflevector {first.typed}, {vector} poison, {zeros}", value.dtype, True, first
        )

    def alike(self, *values: Value) -> tuple[Value, ...]:
        return tuple(map(self.spread, values)) if any(it.varies for it in values) else values

    def pure(self, text: str, dtype: np.dtype, varies: bool, *operands: Value) -> Value:
        if (found := self.recall(text)) is None:
            depth = max([self._scopes[-1].floor, *(it.depth for it in operands)])
            found = self._scopes[depth].known[text] = self._assign(text, dtype, varies, depth)
        return found

    def here(self, text: str, dtype: np.dtype, varies: bool) -> Value:
        """An instruction whose result depends on when it runs."""
        return self._assign(text, dtype, varies, self.depth)

    def _assign(self, text: str, dtype: np.dtype, varies: bool, depth: int) -> Value:
        name = f"%v{next(self._numbers)}"
        self._scopes[depth].lines.append(f"{name} = {text}")
        return Value(self, name, dtype, varies, depth)

    def do(self, *lines: str) -> None:
        self._scopes[-1].lines += lines

    def recall(self, key: Any) -> Value | None:
        for scope in self._scopes:
            if key in scope.known:
                return scope.known[key]
        return None

    def remember(self, key: Any, value: Value) -> Value:
        self._scopes[-1].known[key] = value
        return value

    @contextmanager
    def _scope(self, is_branch: bool) -> Iterator[list[str]]:
        self._scopes.append(_Scope(self.depth + 1 if is_branch else self._scopes[-1].floor))
        try:
            yield self._scopes[-1].lines
        finally:
            self._scopes.pop()

    @contextmanager
    def loop(self, stop: Value | int, start: Value | int = 0, step: int = 1) -> Iterator[Value]:
        name = f"loop{next(self._numbers)}"
        first, last = (
            it if isinstance(it, Value) else self.constant(it, INDEX) for it in (start, stop)
        )
        with self._scope(is_branch=False) as body:
            yield Value(self, f"%{name}.i", INDEX, False, self.depth)
        self.do(
            f"br {(first < last).typed}, label %{name}.before, label %{name}.after",
            f"{name}.before: br label %{name}",
            f"{name}: %{name}.i = phi i32 [{first.text}, %{name}.before], [%{name}.j, %{name}.end]",
            *body,
            f"br label %{name}.end",
            f"{name}.end: %{name}.j = add nsw i32 %{name}.i, {step}",
            f"%{name}.more = icmp slt i32 %{name}.j, {last.text}",
            f"br i1 %{name}.more, label %{name}, label %{name}.after",
            f"{name}.after:",
        )

    @contextmanager
    def repeat(self) -> Iterator[list[Value]]:
        """The block appends the test for running it again."""
        name, again = f"repeat{next(self._numbers)}", list[Value]()
        with self._scope(is_branch=False) as body:
            yield again
        last = f"br {again[0].typed}, label %{name}, label %{name}.after"
        self.do(f"br label %{name}", f"{name}:", *body, last, f"{name}.after:")

    @contextmanager
    def when(self, test: Value) -> Iterator[None]:
        name = f"when{next(self._numbers)}"
        with self._scope(is_branch=True) as body:
            yield
        first = f"br {test.typed}, label %{name}, label %{name}.after"
        self.do(first, f"{name}:", *body, f"br label %{name}.after", f"{name}.after:")

    def across_lanes(self, name: str, value: Value) -> Value:
        """The "or" of flags, or the "fadd" of numbers."""
        if not value.varies:
            return value
        full = f"llvm.vector.reduce.{name}.{self.suffix(value.dtype, True)}"
        start = [value.like(0).typed] if name == "fadd" else []
        text = self.called(scalar_type(value.dtype), full, *start, value.typed)
        return self.pure(
            text.replace("call", "call reassoc") if start else text, value.dtype, False, value
        )

    def text(self) -> str:
        body = "\n".join([*self._cells, *self._scopes[0].lines])
        function = f"define internal void @work(ptr %arguments) #0 {{\n{body}\nret void\n}}"
        return "\n".join([*self.globals.values(), function])


def aligned(size: int) -> int:
    return size + -size % _ALIGNMENT
