"""Expressions on single numbers, through Python's own parser."""

import ast
import functools
import math
import operator
import re

import numpy as np

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda top, bottom: top / bottom if bottom else 0.0,
    ast.Mod: lambda top, bottom: top % bottom if bottom else 0.0,
    ast.Pow: math.pow,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.And: all,
    ast.Or: any,
}
FUNCTIONS = {"min": min, "max": max, "abs": abs, "sqrt": math.sqrt, "exp": math.exp, "log": math.log}
WORD = re.compile(r"""'[^']*'|"[^"]*"|(?<![\w.])((?:[A-Za-z_]\w*|`[^`]+`)(?:\.(?:[A-Za-z_]\w*|`[^`]+`))*)""")


@functools.cache
def parsed(text):
    """Python's tree of the text, with every name swapped for one that Python accepts, and the names they stand for."""
    names = {}

    def swap(match):
        if match[1] in (None, "and", "or", "not", "if", "else"):
            return match[0]
        names[f"n{len(names)}"] = match[1].replace("`", "")
        return f"n{len(names) - 1}"

    return ast.parse(WORD.sub(swap, text).strip(), mode="eval").body, names


def calculate(text, look_up, curves=None):
    tree, names = parsed(str(text))

    def walk(node):
        match node:
            case ast.Constant(value):
                return value if isinstance(value, str) else float(value)
            case ast.Name(name):
                return look_up(names[name])
            case ast.UnaryOp(op, operand):
                return float(OPERATORS[type(op)](walk(operand)))
            case ast.BinOp(left, op, right):
                return OPERATORS[type(op)](walk(left), walk(right))
            case ast.BoolOp(op, values):
                return float(OPERATORS[type(op)](map(walk, values)))
            case ast.Compare(left, ops, others):
                terms = [walk(term) for term in (left, *others)]
                return float(all(OPERATORS[type(op)](*terms[at : at + 2]) for at, op in enumerate(ops)))
            case ast.IfExp(test, then, otherwise):
                return walk(then if walk(test) else otherwise)
            case ast.Call(ast.Name(name), arguments) if names[name] in FUNCTIONS:
                return FUNCTIONS[names[name]](*map(walk, arguments))
            case ast.Call(ast.Name(name), [argument]):
                return float(np.interp(walk(argument), *zip(*curves[names[name]], strict=True)))
        raise ValueError(f"not an expression: {text}")

    return walk(tree)
