"""The command `portfolio`."""

from argparse import Namespace
from functools import partial

import numpy as np

from condgrad import io, outer, problems
from condgrad.cli._outputs import write_table
from condgrad.cli._pictures import portfolio_figure
from condgrad.cli._report import flags, reading, report, solved


def portfolio(arguments: Namespace) -> int:
    """Find the weights with the least conditional value at risk."""
    options = reading(arguments) | flags(arguments, "returns ignore keep date_order")
    frame, risk = io.read_prices(arguments.file, **options), outer.CVaR(arguments.level)
    returns, assets = frame.to_numpy(), list(frame)
    limits = flags(arguments, "lower upper min_return")
    _, result = solved(arguments, partial(problems.cvar_portfolio, returns, risk.level, **limits))
    x = np.asarray(result.x)
    gains, weights = returns @ x, dict(zip(assets, x.tolist(), strict=True))
    write_table(arguments.out, header := ("asset", "weight"), weights.items())
    var = risk.value_at_risk(-gains)
    facts = {"level": risk.level, "cvar": result.fun, "var": var}
    facts |= {"mean_return": float(gains.mean()), "scenarios": len(returns)}
    rows = [(assets[j], f"{x[j]:.6f}") for j in np.argsort(-x, kind="stable")]
    figure = partial(portfolio_figure, result, assets, -gains, risk.level, var)
    return report(result, arguments, facts, {"weights": weights}, [header, *rows], figure=figure)
