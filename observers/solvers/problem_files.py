"""A program as the text of an .lp or a .dat-s file, in digits that read back to the same doubles.

The writers of picos keep 12 digits, print to the terminal, and refuse integers without a solver.
"""

from .program import ONE, Affine, Domain, MatrixInequality, Optimization

TERMS_PER_LINE = 2  # Some readers refuse a line of more than 510 characters.


def lp_text(program: Optimization) -> str:
    """The CPLEX LP format, in which a variable is nonnegative unless it is declared otherwise."""

    def linear(expression: Affine) -> str:
        terms = [f"{c:+} {program.names[v]}" for v, c in expression.items() if v != ONE]
        terms = terms or [f"0 {program.names[0]}"]
        starts = range(0, len(terms), TERMS_PER_LINE)
        return "\n    ".join(" ".join(terms[i : i + TERMS_PER_LINE]) for i in starts)

    def named(domain: Domain) -> list[str]:
        return [n for n, d in zip(program.names, program.domains, strict=True) if d is domain]

    lines = ["Minimize", f"  objective: {linear(program.objective)}", "Subject To"]
    for i, (constraint, equality) in enumerate(
        zip(program.constraints, program.equalities, strict=True)
    ):
        lines.append(
            f"  c{i}: {linear(constraint)} {'=' if equality else '>='} {0.0 - constraint.get(ONE, 0)}"
        )
    lines += ["Bounds", *(f"  {name} free" for name in named(Domain.FREE))]
    if binaries := named(Domain.BINARY):
        lines += ["Binaries", *(f"  {name}" for name in binaries)]
    return "\n".join([*lines, "End", ""])


def sdpa_text(program: Optimization) -> str:
    """The sparse SDPA format: minimise c x, with sum of x_k F_k - F_0 positive semidefinite."""
    linear = [{v: 1.0} for v, domain in enumerate(program.domains) if domain is Domain.NONNEGATIVE]
    for constraint, equality in zip(program.constraints, program.equalities, strict=True):
        linear += [{v: sign * c for v, c in constraint.items()} for sign in (1, -1)[: 1 + equality]]
    diagonal = MatrixInequality(
        len(linear), {(i, i): constraint for i, constraint in enumerate(linear)}
    )
    entries = sorted(
        (0 if v == ONE else v + 1, block, i + 1, j + 1, -c if v == ONE else c)
        for block, inequality in enumerate([diagonal, *program.inequalities], start=1)
        for (i, j), entry in inequality.entries.items()
        for v, c in entry.items()
    )
    orders = [-diagonal.order, *(inequality.order for inequality in program.inequalities)]
    costs = [program.objective.get(v, 0.0) for v in range(len(program.names))]
    lines = [f"* variable {k}: {name}" for k, name in enumerate(program.names, start=1)]
    lines += [
        " ".join(map(str, numbers)) for numbers in ([len(costs)], [len(orders)], orders, costs)
    ]
    return "\n".join([*lines, *(" ".join(map(str, entry)) for entry in entries), ""])
