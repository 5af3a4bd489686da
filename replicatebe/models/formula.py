"""The user's formula of fixed effects. Formulaic evaluates Python, so it gets only safe terms."""

import ast
import re
from typing import Any

import numpy as np
import pandas as pd

from replicatebe._errors import InputError
from replicatebe._findings import Finding, each_once, reservation
from replicatebe.data.analysis_set import AnalysisSet, covariate, written_numbers
from replicatebe.models.effects import Factor, Term

LONGEST_FORMULA = 1000
MOST_TERMS = 5000  # before any are merged; the limit on columns comes later
FUNCTIONS = ("log", "log2", "log10", "exp", "sqrt", "center", "scale", "poly", "bs", "I")
# Large enough for any power or spline; small enough that no term can exhaust the memory.
LARGEST_ORDER = 10
MOST_CODES = 6


def parse(
    fixed: str, study: AnalysisSet, design: dict[str, Factor]
) -> tuple[tuple[Term, ...], dict[str, Factor], list[Finding]]:
    """Give a formula's terms, factors and warnings. The design's columns also go by their roles."""
    column_roles = {column.casefold(): role for role, column in study.reading.columns.items()}
    roles = column_roles | {role: role for role in [*design, "subject"]}
    factors: dict[str, Factor] = {}
    warnings: list[Finding] = []

    def register(expression: str, is_name: bool) -> str:
        as_category = re.fullmatch(r"C\((`[^`]+`|\w+)\)", expression)
        if not (is_name or as_category):
            _refuse_nesting(expression, roles)
            factors[expression] = _transformed(expression, study)
            return expression
        name = as_category[1].strip("`") if as_category else expression
        role = roles.get(name.casefold())
        if role in design:
            factors[role] = design[role]
            return role
        if role == "subject" or name.casefold() == study.response.casefold():
            raise InputError(
                f"fixed names {name!r}, which is in every model already; leave it out."
            )
        entries = covariate(study, name)
        if not as_category:
            entries = _numbers_if_meant(name, entries, warnings)
        factors[expression] = _column(entries, study, bool(as_category))
        return expression

    named = [tuple(dict.fromkeys(register(*factor) for factor in term)) for term in _terms(fixed)]
    terms = {frozenset(term): term for term in named}
    if frozenset({"treatment"}) not in terms:
        raise InputError(
            f"fixed is {fixed!r}, which has no treatment term. Give all the fixed effects, as in "
            "'sequence + period + treatment + weight'."
        )
    return tuple(terms.values()), factors, list(each_once(warnings))


def _refuse_nesting(expression: str, roles: dict[str, str]) -> None:
    """Translate SAS's nested effects, which would read as calls of a function."""
    nested = re.fullmatch(r"(\w+)\((\w+(?: ?\* ?\w+)*)\)", expression)
    if not nested or nested[1].casefold() not in roles:
        return
    term = ":".join([*re.findall(r"\w+", nested[2]), nested[1]])
    remedy = (
        "Subjects are in every model already; leave it out"
        if roles[nested[1].casefold()] == "subject"
        else f"Write {term}"
    )
    raise InputError(f"fixed holds {expression!r}, which is SAS's way to nest. {remedy}.")


def dropped_terms(chosen: tuple[Term, ...], design: tuple[Term, ...]) -> list[Finding]:
    """Warn of the design's terms that are no part of any that the formula has."""
    dropped = [
        ":".join(needed) for needed in design if not any({*needed} <= {*term} for term in chosen)
    ]
    whole = " + ".join(map(":".join, design))
    message = (
        "The formula leaves out {terms:plain}, which the design calls for, so the ratio may be "
        "biased. It replaces all the fixed effects; to add one, write '{design} + ...'."
    )
    return [reservation("terms-dropped", message, terms=dropped, design=whole)] * bool(dropped)


def _numbers_if_meant(name: str, entries: Any, warnings: list[Finding]) -> Any:
    """Take numbers held as text for a measurement, unless they are a few whole ones; say which."""
    numbers = written_numbers(entries)
    if numbers is None or entries.dtype.kind == "f" or len(set(numbers)) <= 2:
        return entries
    are_codes = len(set(numbers)) <= MOST_CODES and not (numbers % 1).any()
    taken, other = ("levels", "I") if are_codes else ("numbers", "C")
    message = (
        "Covariate {column!r} holds numbers as text, which were taken as {taken}. If that is not "
        f"meant, write {other}({{column}}) in the formula."
    )
    warnings.append(reservation("covariate-as-text", message, column=name, taken=taken))
    return entries if are_codes else numbers


def _terms(fixed: str) -> list[list[tuple[str, bool]]]:
    """Split a formula into terms of (expression, is a plain name), evaluating nothing."""
    from formulaic import Formula

    if not isinstance(fixed, str) or len(fixed) > LONGEST_FORMULA:
        raise InputError(f"fixed must be a formula of at most {LONGEST_FORMULA} characters.")
    _refuse_explosion(fixed)
    try:
        parsed: Any = Formula(fixed.strip().removeprefix("~"))
        terms = [[(f.expr, f.eval_method.value) for f in term.factors] for term in parsed]
    except Exception as error:  # formulaic raises many kinds, Python's SyntaxError among them
        reason = "it has parts" if isinstance(error, AttributeError) else str(error).split("\n")[0]
        raise InputError(
            f"fixed is {fixed!r}, which is not a formula of fixed effects: {reason.rstrip('.')}. "
            "Write the right-hand side only, as in 'sequence + period + treatment + weight'."
        ) from None
    intercept = [("1", "literal")]
    if intercept not in terms:
        raise InputError(f"fixed is {fixed!r}, which has no intercept; leave out the 0 or -1.")
    return [[(text, how == "lookup") for text, how in term] for term in terms if term != intercept]


def _refuse_explosion(fixed: str) -> None:
    """Bound the number of terms before formulaic multiplies them out."""
    outer = re.sub(r"`[^`]*`|\{[^{}]*\}", "x", fixed)
    while (shorter := re.sub(r"\w\([^()]*\)", "x", outer)) != outer:
        outer = shorter
    # Each level of brackets holds its finished sum, and the product that is being built.
    sums, products, last = [0], [0], 1
    for token in re.findall(r"(?:\*\*|\^)\s*\d*|[\w.]+|[-+()]", outer):
        if token == "(":
            sums, products = [*sums, 0], [*products, 0]
        elif token in "+-":
            sums[-1], products[-1] = sums[-1] + products[-1], 0
        elif token[0] in "*^":
            power = token.lstrip("*^ \t")
            products[-1] *= max(last, 2) ** (min(int(power or 99), 99) - 1) if power != "0" else 1
        elif token != ")" or len(sums) > 1:
            last = sums.pop() + products.pop() if token == ")" else 1
            products[-1] = (products[-1] + 1) * (last + 1) - 1
    if sum(sums) + sum(products) > MOST_TERMS:
        raise InputError(f"fixed is {fixed!r}, which multiplies out to too many terms; use fewer.")


def _column(entries: Any, study: AnalysisSet, categorical: bool) -> Factor:
    if entries.dtype.kind == "f" and not categorical:
        return _numeric(entries[:, None], study)
    levels, codes = np.unique(entries, return_inverse=True)
    values = np.zeros(study.values.shape, np.intp)
    values[study.rows >= 0] = codes
    return Factor(tuple(f"{v:.15g}" if isinstance(v, float) else v for v in levels), values)


def _numeric(columns: Any, study: AnalysisSet) -> Factor:
    count = columns.shape[1]
    values = np.zeros((*study.values.shape, count))
    values[study.rows >= 0] = columns
    labels = ("",) if count == 1 else tuple(str(index + 1) for index in range(count))
    return Factor(labels, values, columns.mean(axis=0))


def _transformed(expression: str, study: AnalysisSet) -> Factor:
    """Evaluate arithmetic on numeric columns, rebuilt from the parts that are allowed."""
    from formulaic import model_matrix

    backticked = re.findall(r"`([^`]*)`", expression)
    columns: dict[str, Any] = {}

    def refuse(reason: str) -> InputError:
        return InputError(
            f"fixed holds {expression!r}, which {reason}. A term may use numeric columns, numbers, "
            f"arithmetic, C(column) and the functions {', '.join(FUNCTIONS)}; make anything else a "
            "column of the table."
        )

    def small(node: ast.expr) -> str:
        text = ast.unparse(node)
        if not re.fullmatch(r"-?\d+(\.\d+)?", text) or abs(float(text)) > LARGEST_ORDER:
            raise refuse(f"has a power or order that is not a number up to {LARGEST_ORDER}")
        return text

    def rebuild(node: ast.expr) -> str:
        match node:
            case ast.Constant(value=int() | float() as value):
                return repr(float(value))
            case ast.Name(id=name):
                marked = re.fullmatch(r"quoted_(\d+)", name)
                column = backticked[int(marked[1])] if marked else name
                if (entries := written_numbers(covariate(study, column))) is None:
                    raise refuse("calculates with a column of text")
                columns[f"x{len(columns)}"] = entries
                return f"x{len(columns) - 1}"
            case ast.UnaryOp(op=ast.USub()):
                return f"(-{rebuild(node.operand)})"
            case ast.BinOp(op=ast.Pow()):
                return f"({rebuild(node.left)} ** {small(node.right)})"
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div()):
                sign = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}[type(node.op)]
                return f"({rebuild(node.left)} {sign} {rebuild(node.right)})"
            case ast.Call(args=[first, *orders], keywords=keywords):
                function = ast.unparse(node.func).removeprefix("np.")
                settings = [small(order) for order in orders] + [
                    f"{k.arg}={small(k.value)}" for k in keywords if k.arg in ("df", "degree")
                ]
                if function in FUNCTIONS and len(settings) == len(orders) + len(keywords):
                    return f"{function}({', '.join([rebuild(first), *settings])})"
        raise refuse("is not allowed")

    try:
        counter = iter(range(len(backticked)))
        source = re.sub(r"`[^`]*`", lambda _: f"quoted_{next(counter)}", expression)
        safe = rebuild(ast.parse(source, mode="eval").body)
        with np.errstate(all="ignore"):
            matrix = model_matrix(
                f"0 + {{{safe}}}", pd.DataFrame(columns), context={"sqrt": np.sqrt},
                output="numpy", na_action="ignore",
            )  # fmt: skip
    except InputError:
        raise
    except Exception as error:
        raise refuse("cannot be evaluated") from error
    values = np.asarray(matrix, dtype=float)
    if not columns or not np.isfinite(values).all():
        subjects = (
            np.nonzero(study.rows >= 0)[0][~np.isfinite(values).all(axis=1)] if columns else []
        )
        whose = f" for subject {study.subjects[subjects[0]]}" if len(subjects) else ""
        raise refuse(f"has no finite value{whose}")
    return _numeric(values, study)
