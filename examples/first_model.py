"""From a CSV file to a model and its score on new rows, by the command line."""

import argparse
import contextlib
import os
import shlex
import tempfile

from sklearn.datasets import load_breast_cancer

from condgrad import cli


def write_tables():
    """Write the Wisconsin breast cancer data as two files, of which one is held out."""
    data = load_breast_cancer(as_frame=True)
    table = data.data.assign(diagnosis=data.target_names[data.target])
    table[table.index % 4 > 0].to_csv("tumours.csv", index=False)
    table[table.index % 4 == 0].to_csv("new-tumours.csv", index=False)


def main(argv=None):
    """Print each command and what it says."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", type=os.path.abspath, help="draw the model")
    arguments = parser.parse_args(argv)
    fit = ["fit", "tumours.csv", "--target", "diagnosis", "--auto", "--out", "tumours.model"]
    fit += ["--plot", arguments.plot] if arguments.plot else []
    predict = ["predict", "tumours.model", "new-tumours.csv", "--out", "predictions.csv"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_tables()
        for title, words in ("Fit a model", fit), ("Score it on held-out rows", predict):
            print(f"\n# {title}\n$ condgrad {shlex.join(words)}", flush=True)
            if status := cli.main(words):
                raise SystemExit(status)


if __name__ == "__main__":
    main()
