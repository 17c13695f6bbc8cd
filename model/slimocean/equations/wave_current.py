"""How short waves add to a current's stress on the bed."""

from slimgen.language import Expr, maximum, named


def mean_stress_gain(waves: Expr, current: Expr) -> Expr:
    """Soulsby's fit for the mean stress over the current's alone. The floors keep its derivative finite."""
    share = named("waves_share", maximum(waves / maximum(waves + current, 1e-15), 1e-6))
    return named("wave_gain", 1 + 1.2 * share**3.2)
