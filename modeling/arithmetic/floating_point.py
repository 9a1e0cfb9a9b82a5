"""The floating-point mode that every enclosure assumes, which other libraries can change."""

from collections.abc import Sequence

from ..errors import BoundwiseError

# Read from memory at run time, so that no compiler can fold the check away.
PROBES = (1.0, 2.0**-53, 1.5 * 2.0**-53, 1.5 * 2.0**-1022, 2.0**-1022)

Reals = Sequence[float]


def arithmetic_is_standard(reals: Reals) -> bool:
    """Whether sums round to nearest, and underflow is gradual."""
    one, half_ulp, more, small, smallest = reals[0], reals[1], reals[2], reals[3], reals[4]
    nearest = (one + half_ulp == one) & (one + more > one)
    return nearest & ((small - smallest) + smallest == small)


def arithmetic_error() -> BoundwiseError:
    return BoundwiseError(
        "the floating-point rounding mode has been changed, or flush-to-zero is on, so no bound "
        "would be guaranteed. Libraries built with -ffast-math and some interval libraries do this "
        "when they load: run Boundwise in a process without them."
    )


def check_arithmetic() -> None:
    if not arithmetic_is_standard(PROBES):
        raise arithmetic_error()
