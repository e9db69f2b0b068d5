"""The command `portfolio`."""

from argparse import Namespace
from typing import Any

import numpy as np

from condgrad import outer, problems
from condgrad.cli._inputs import about, table_of
from condgrad.cli._report import report, run, write_table
from condgrad.io._prices import read_returns


def portfolio(arguments: Namespace) -> int:
    """Find the weights with the least conditional value at risk."""
    returns, assets = read_returns(
        table_of(arguments), arguments.ignore, arguments.returns, arguments.keep
    )
    risk = outer.CVaR(arguments.level)
    bounds = {"lower": arguments.lower, "upper": arguments.upper}
    with about(arguments.file):
        problem = problems.cvar_portfolio(
            returns, risk.level, min_return=arguments.min_return, **bounds
        )
    result = run(problem, arguments)
    x = np.asarray(result.x)
    gains = returns @ x
    weights = dict(zip(assets, x.tolist(), strict=True))
    if arguments.out:
        write_table(arguments.out, ["asset", "weight"], weights.items())
    var = risk.value_at_risk(-gains)
    facts = {
        "level": risk.level,
        "cvar": result.fun,
        "var": var,
        "mean_return": float(gains.mean()),
        "scenarios": len(returns),
    }
    rows = [(assets[j], f"{x[j]:.6f}") for j in np.argsort(-x, kind="stable")]

    def figure() -> Any:
        from condgrad._studies.pictures import portfolio_figure  # slow to load

        return portfolio_figure(result, assets, -gains, risk.level, var)

    return report(
        result,
        arguments,
        facts,
        details={"weights": weights},
        tables=[[("asset", "weight"), *rows]],
        figure=figure,
    )
