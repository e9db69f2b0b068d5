"""The flags and the output that the experiments share."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

MANUAL_FIGURES = Path(__file__).parents[2] / "docs" / "figures"


class Experiment:
    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--data", type=Path, required=True, help="the folder of data files")
        parser.add_argument("--figures", type=Path, help="a folder to draw into")
        parser.add_argument("--seeds", type=int, default=3)
        parser.parse_args(namespace=self)

    def show(self, title, comparison, y="error", **options):
        """Print a comparison, and draw it if figures were asked for."""
        print(f"\n{title}\n{comparison}", flush=True)
        if self.figures:
            self.draw(title, comparison.plot(y, **options))

    def draw(self, title, figure):
        if self.figures:
            self.figures.mkdir(parents=True, exist_ok=True)
            figure.suptitle(title)
            figure.savefig(self.figures / ("-".join(title.replace(",", "").split()) + ".png"))
        plt.close(figure)

    def publish(self, name, figure):
        """Write the figure that the manual shows for a paper."""
        MANUAL_FIGURES.mkdir(exist_ok=True)
        figure.savefig(MANUAL_FIGURES / f"{name}.png", dpi=90)
        plt.close(figure)
