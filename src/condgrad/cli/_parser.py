"""Every command and flag. Nothing slow is imported here."""

import argparse
from typing import Any, NoReturn

from condgrad import __version__
from condgrad.cli._outputs import complain


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see `{self.prog} --help`)")
        raise SystemExit(2)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. A command's default `command` names the function that runs it."""
    parser = _Parser(prog="condgrad", description="Frank-Wolfe optimisation, with a certificate.")
    parser.add_argument("--version", action="version", version=f"condgrad {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, runs: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary)
        added.set_defaults(command=runs)
        return added

    fit = command("fit", "_fit:fit", "fit a linear model inside a constraint set")
    _model_flags(fit)
    add = fit.add_argument
    add("--groups", metavar="COLUMN", help="minimise a risk of these groups' losses")
    add("--risk", choices=["max", "cvar", "dro"], help="with --groups (default: max)")
    add("--level", type=float, help="of --risk cvar: the worst 1 - LEVEL of the groups count (0.5)")
    add("--divergence", type=float, help="of --risk dro: the chi-square radius (default: 1)")
    add = fit.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="read Parquet files on N local Dask workers")
    add("--scheduler", metavar="ADDRESS", help="read them on this Dask cluster")
    _solving_flags(fit, "1e-6", "the model, for `condgrad predict`")

    compare = command("compare", "_compare:compare", "compare methods on a model, under one budget")
    _model_flags(compare)
    compare.add_argument(
        "--methods",
        "--method",
        nargs="+",
        default=["fw", "sag", "boosted-saga", "alfcg-fs"],
        metavar="NAME",
        help="names from `condgrad methods` (default: fw sag boosted-saga alfcg-fs)",
    )
    compare.add_argument("--seeds", type=int, default=3, metavar="N", help="runs each (default: 3)")
    compare.add_argument("--batch-size", type=int, metavar="N", help="for the sampled methods")
    compare.add_argument("--measure", choices=["gap", "error"], default="error", help="to plot")
    _run_flags(
        compare,
        "0, so a run uses its budget of 30 passes",
        "every checked point, as CSV",
        "for each run, so the whole takes up to this times methods times seeds",
    )

    predict = command("predict", "_predict:predict", "apply a saved model to a file")
    predict.add_argument("model", help="a file from `fit --out` or `complete --out`")
    predict.add_argument("file", help="data like the model's; columns are matched by name")
    predict.add_argument("--out", metavar="FILE", help="write the predictions here, as CSV")
    predict.add_argument(
        "--probabilities", action="store_true", help="give the probability of each class too"
    )
    _json_flag(predict)
    _table_flags(predict).add_argument(
        "--columns", nargs=2, metavar=("USER", "ITEM"), help="for ratings; by name or position"
    )

    complete = command("complete", "_complete:complete", "fill in a matrix of ratings")
    _ratings_flags(complete)
    add = complete.add_argument
    add(
        "--radius",
        type=_radius,
        default="auto",
        help="the nuclear norm of the centred ratings; 'auto' (the default) fits user and item "
        "biases, and picks the radius of the rest on a tenth of the ratings",
    )
    add("--biases", action="store_true", help="fit user and item biases beside a given radius")
    add("--loss", choices=["squared", "huber", "welsch", "geman-mcclure"], default="squared")
    add(
        "--holdout",
        type=float,
        nargs="?",
        const=0.2,
        metavar="SHARE",
        help="keep this share (default: 0.2) of the ratings back, and report their RMSE",
    )
    add("--top", type=int, metavar="N", help="recommend N unrated items to each user")
    add(
        "--min-ratings",
        type=int,
        metavar="N",
        help="recommend only items with N ratings in training (default with biases: up to 5)",
    )
    _solving_flags(complete, "1e-4", "the model, for `condgrad predict`")

    sdp = command("sdp", "_relaxations:sdp", "solve a semidefinite program")
    sdp.add_argument("file", help="a sparse SDPA file")
    sdp.add_argument(
        "--trace-bound", type=float, help="solve among the X whose trace is at most this"
    )
    _solving_flags(
        sdp, "1e-3", "F, as CSV, for the solution F F'; or, to a .sol file, both sides as CSDP does"
    )

    for name, runs in (("maxcut", "max_cut"), ("sparsest-cut", "sparsest_cut")):
        cut = command(
            name, f"_relaxations:{runs}", f"bound and round a graph's {runs.replace('_', ' ')}"
        )
        _graph_flags(cut)
        _solving_flags(cut, "1e-3", "each node's side, as CSV")

    cluster = command("cluster", "_relaxations:cluster", "k-means clustering, with a lower bound")
    cluster.add_argument("file", help="a table or a LIBSVM file")
    cluster.add_argument("-k", type=int, required=True, help="the number of clusters")
    _feature_flags(cluster)
    _solving_flags(cluster, "1e-3", "each row's cluster, as CSV")

    portfolio = command("portfolio", "_portfolio:portfolio", "weights with the least CVaR")
    add = portfolio.add_argument
    add(
        "file", help="a table of dates and prices: a column for each asset, or a row for each price"
    )
    add("--returns", action="store_true", help="the table holds simple returns, not prices")
    add("--level", type=float, default=0.95, help="the worst 1 - LEVEL of the days count (0.95)")
    add("--lower", type=float, default=0.0, help="the least weight of an asset (default: 0)")
    add("--upper", type=float, default=1.0, help="the largest weight of an asset (default: 1)")
    add("--min-return", type=float, help="the least mean return from one date to the next")
    add(
        "--keep",
        nargs="+",
        default=[],
        metavar="ASSET",
        help="keep these even if their prices stand still",
    )
    add("--date-order", choices=["dmy", "mdy"], help="for dates such as 01/02/2024")
    _feature_flags(portfolio)
    _solving_flags(portfolio, "1e-6", "the weights, as CSV")

    select = command("select", "_select:select", "choose the k items that serve users best")
    _ratings_flags(select)
    add = select.add_argument
    add("-k", type=int, required=True, help="the number of items")
    add(
        "--utility",
        choices=["facility", "concave"],
        default="facility",
        help="each user's best rating (default), or the root of their summed ratings",
    )
    add("--categories", metavar="FILE", help="a table of item and category")
    add("--quota", type=int, metavar="N", help="the most items from one category")
    _solving_flags(select, "1e-6", "the items, as CSV")

    methods = command("methods", "_compare:list_methods", "list the methods and when to use each")
    _json_flag(methods)
    return parser


def _model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", help="a table or a LIBSVM file (default: scikit-learn's digits)")
    add("--target", metavar="COLUMN", help="the column of a table to predict")
    add(
        "--auto",
        action="store_true",
        help="start here: an intercept, standardised features, and a cross-validated radius",
    )
    _feature_flags(parser)
    add(
        "--loss",
        choices=["logistic", "multinomial", "squared", "huber"],
        help="default: logistic for two labels; for more, multinomial if they look like classes",
    )
    add(
        "--set",
        choices=["l1", "l2", "lp", "nuclear", "simplex", "box"],
        default="l1",
        help="the set that holds the coefficients (default: l1)",
    )
    add(
        "--radius",
        type=_radius,
        help="the ball's radius or the box's half width (default: 10), or the simplex's total (1); "
        "'auto' picks it by cross-validation",
    )
    add("--p", type=float, help="the exponent of --set lp (default: 3)")
    add("--intercept", action="store_true", help="fit an intercept, free of the constraint")
    add(
        "--standardise",
        "--standardize",
        action="store_true",
        help="apply the set to features of unit variance; coefficients stay in the data's units",
    )


def _feature_flags(parser: argparse.ArgumentParser) -> None:
    _table_flags(parser).add_argument(
        "--ignore", nargs="+", default=[], metavar="COLUMN", help="columns to leave out"
    )


def _ratings_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a table of user, item and rating")
    _table_flags(parser).add_argument(
        "--columns", nargs=3, metavar=("USER", "ITEM", "RATING"), help="by name or position"
    )


def _graph_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        help="a list of edges or neighbours; or Gset, Matrix Market, DIMACS, METIS, Pajek, "
        "GraphML, GEXF or GML",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--unweighted", action="store_true", help="give every edge the weight 1")
    add("--weight", metavar="COLUMN", help="the column or attribute with the weights")
    parser.add_argument(
        "--repeated",
        choices=["same", "sum"],
        default="same",
        help="whether an edge that is listed again is the same edge (default), or adds weight",
    )
    _text_flags(parser, "reading a list").add_argument(
        "--layout",
        choices=["edges", "gset", "adjacency", "matrix"],
        help="what the lines mean (default: detected)",
    )


def _text_flags(parser: argparse.ArgumentParser, title: str) -> Any:
    group = parser.add_argument_group(title)
    add = group.add_argument
    add("--delimiter", type=_delimiter, help="between the fields, or 'tab' (default: detected)")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row has names")
    add("--encoding", help="default: as marked, else UTF-8, else Windows-1252")
    return group


def _table_flags(parser: argparse.ArgumentParser) -> Any:
    group = _text_flags(parser, "reading a table (CSV, TSV, xlsx, Parquet or npy)")
    add = group.add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detected)")
    add("--sheet", help="the sheet of a workbook (default: the first with data)")
    return group


def _radius(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number or 'auto', got {text!r}") from None


def _delimiter(text: str) -> str:
    if text not in ("tab", "\\t", "::") and (len(text) != 1 or text in '"\r\n'):
        raise argparse.ArgumentTypeError("must be one character, 'tab' or '::'")
    return "\t" if text in ("tab", "\\t") else text


def _solving_flags(parser: argparse.ArgumentParser, tol: str, written: str) -> None:
    add = parser.add_argument
    add("--method", default="auto", help="a name from `condgrad methods` (default: auto)")
    add("--checkpoint", metavar="FILE", help="save the run here, and resume it if the file exists")
    _run_flags(parser, tol, written)


def _run_flags(
    parser: argparse.ArgumentParser, tol: str, written: str, limit: str = "stop after this long"
) -> None:
    add = parser.add_argument
    add("--tol", type=float, help=f"the relative gap to reach (default: {tol})")
    add("--max-iter", type=int, metavar="N", help="stop after this many steps")
    add("--max-epochs", type=float, metavar="N", help="stop after this many passes over the data")
    add("--time-limit", type=float, metavar="SECONDS", help=limit)
    add("--seed", type=int, default=0, help="the seed of all random choices (default: 0)")
    add("--out", metavar="FILE", help=f"write {written}")
    add("--plot", metavar="FILE", help="draw the answer and the run, as .png, .svg or .pdf")
    _json_flag(parser)


def _json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
