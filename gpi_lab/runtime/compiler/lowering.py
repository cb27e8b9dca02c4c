"""LLVM's instructions for the commonest operations, written directly.

To read `a[i]`, numba copies the array's whole record to the stack and leaves LLVM to clear that
away. The machine code is the same either way.
"""

import operator
from collections import Counter
from typing import Any

from numba.core import ir, lowering, types, typing

from gpi_lab.runtime.compiler.calls import RememberingContext, are_scalars, as_callee, is_extremum


class DirectLower(lowering.Lower):
    def lower_inst(self, inst: Any) -> None:
        if not isinstance(inst, ir.Del) or self._is_counted(self.typeof(inst.value)):
            super().lower_inst(inst)

    def incref(self, typ: Any, val: Any) -> None:
        if self._is_counted(typ):
            super().incref(typ, val)

    def decref(self, typ: Any, val: Any) -> None:
        if self._is_counted(typ):
            super().decref(typ, val)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        if op is operator.pow or not are_scalars(*signature.args):  # Constant powers are unrolled.
            return super().lower_binop(resty, expr, op)
        context = RememberingContext(self.context.typing_context)
        function = context.resolve_value_type(op)
        resolved = context.resolve_function_type(function, signature.args, {})
        operands = tuple(map(self._load, (expr.lhs, expr.rhs), signature.args))
        result = self.context.get_function(function, resolved)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_plain_entry(*signature.args):
            return super().lower_getitem(resty, expr, value, index, signature)
        kind = signature.args[0].dtype
        entry = self.context.unpack_value(self.builder, kind, self._address(value, index))
        return self.context.cast(self.builder, entry, kind, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        array, index, given = signature.args
        if not (self._is_plain_entry(array, index) and are_scalars(given)):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        entry = self.context.cast(self.builder, self._load(value_var, given), given, array.dtype)
        address = self._address(target_var, index_var)
        return self.context.pack_value(self.builder, array.dtype, entry, address)

    def lower_call(self, resty: Any, expr: Any) -> Any:
        function, signature = self.typeof(expr.func.name), self.fndesc.calltypes[expr]
        if not is_extremum(function, signature.args):
            return super().lower_call(resty, expr)
        kind = signature.return_type
        given = self.fold_call_args(function, signature, expr.args, expr.vararg, expr.kws)
        first, second = (
            self.context.cast(self.builder, value, own, kind)
            for value, own in zip(given, signature.args, strict=True)
        )
        order = operator.lt if function.typing_key is min else operator.gt
        beats = self.context.get_function(order, typing.signature(types.boolean, kind, kind))
        # As in Python, the first stands unless it is beaten, which matters for NaN.
        result = self.builder.select(beats(self.builder, (second, first)), second, first)
        return self.context.cast(self.builder, result, kind, resty)

    def _find_singly_assigned_variable(self) -> None:
        """What is set only at the start, such as the arguments, needs no place on the stack."""
        super()._find_singly_assigned_variable()
        if not (self.context.enable_nrt or self.func_ir.is_generator):
            assigned = {
                label: [step.target.name for step in block.find_insts(ir.Assign)]
                for label, block in self.blocks.items()
            }
            counts = Counter(name for names in assigned.values() for name in names)
            self._singly_assigned_vars |= {n for n in assigned[self.firstblk] if counts[n] == 1}

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        return super()._lower_call_normal(as_callee(fnty), expr, signature)

    def _is_counted(self, kind: Any) -> bool:
        return self.context.enable_nrt and not are_scalars(kind)

    def _is_plain_entry(self, array: Any, index: Any) -> bool:
        return (
            type(array) is types.Array
            and (array.ndim, array.layout, array.aligned) == (1, "C", True)
            and are_scalars(array.dtype)
            and isinstance(index, types.Integer)
            and not self.context.enable_boundscheck
        )

    def _load(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _address(self, array: Any, index: Any) -> Any:
        builder, record = self.builder, self.loadvar(array.name)
        fields = self.context.data_model_manager[self.typeof(array.name)]
        signed = self.typeof(index.name).signed
        place = self._load(index, types.intp if signed else types.uintp)
        if signed:  # A negative index counts from the end.
            length = builder.extract_value(fields.get(builder, record, "shape"), 0)
            negative = builder.icmp_signed("<", place, place.type(0))
            place = builder.select(negative, builder.add(place, length), place)
        return builder.gep(fields.get(builder, record, "data"), [place])
